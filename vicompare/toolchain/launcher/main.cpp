// The `main` that CmdStan would supply: it reads arguments and files, then calls Stan's services.
#include <iostream>
#include <stan/io/dump.hpp>
#include <stan/io/empty_var_context.hpp>
#include <stan/io/json/json_data.hpp>
#include <stan/math/prim/core/init_threadpool_tbb.hpp>
#include <stan/services/error_codes.hpp>
#include <stan/version.hpp>

#include "run.hpp"
#include "wrapped_model.hpp"

// Defined by the C++ that stanc generates.
stan::model::model_base& new_model(stan::io::var_context&, unsigned int, std::ostream*);

namespace launcher {

Context read_context(const std::string& path) {
  if (path.empty()) return std::make_shared<stan::io::empty_var_context>();
  std::ifstream file(path);
  if (!file) throw std::runtime_error("cannot read " + path);
  if (path == without_extension(path) + ".json")
    return std::make_shared<stan::json::json_data>(file);
  return std::make_shared<stan::io::dump>(file);
}

JsonWriter open_json(const std::string& path, int digits) {
  if (path.empty()) return JsonWriter();
  auto file = std::make_unique<std::ofstream>(path);
  if (!*file) throw std::runtime_error("cannot write to " + path);
  file->precision(digits);
  return JsonWriter(std::move(file));
}

std::string without_extension(const std::string& path) {
  const size_t last = path.find_last_of("./");
  return last != std::string::npos && path[last] == '.' ? path.substr(0, last) : path;
}

namespace {

void write_version(std::ostream& out, const char* prefix) {
  out << prefix << "stan_version_major = " << stan::MAJOR_VERSION << '\n'
      << prefix << "stan_version_minor = " << stan::MINOR_VERSION << '\n'
      << prefix << "stan_version_patch = " << stan::PATCH_VERSION << '\n';
}

void write_config(const Argument& arguments, const Model& model, const std::string& path) {
  std::ofstream out(path);
  out << "{\"stan_major_version\": \"" << stan::MAJOR_VERSION << "\", \"stan_minor_version\": \""
      << stan::MINOR_VERSION << "\", \"stan_patch_version\": \"" << stan::PATCH_VERSION
      << "\", \"model_name\": \"" << model.model_name() << "\", ";
  write_as_json_members(arguments, out);
  if (!(out << "}\n" << std::flush)) throw std::runtime_error("cannot write to " + path);
}

int launch(const Argument& arguments) {
  const Argument& output = arguments["output"];
  const std::string& method = arguments.text("method");
  const unsigned int seed = arguments["random"].count("seed");
  const int digits = output.count("sig_figs");
  if (digits > 18) throw std::invalid_argument("sig_figs must be between 1 and 18");

  // `init` is either a radius or a file.
  const std::string& init = arguments.text("init");
  char* end = nullptr;
  const double radius = std::strtod(init.c_str(), &end);
  const bool init_is_file = *end != '\0';

  stan::math::init_threadpool_tbb();  // with STAN_THREADS, as many as $STAN_NUM_THREADS
  Model& model = wrapped(new_model(*read_context(arguments["data"].text("file")), seed, &std::cout));

  CsvWriter csv(output.text("file"), digits);
  write_version(csv.stream(), "# ");
  csv("model = " + model.model_name());
  write_as_comments(arguments, csv.stream(), "# ");
  write_as_comments(arguments, std::cout, "");
  if (output.flag("save_cmdstan_config"))
    write_config(arguments, model, without_extension(output.text("file")) + "_config.json");

  stan::callbacks::stream_logger logger(std::cout, std::cout, std::cout, std::cerr, std::cerr);
  Run run{model, arguments["method"].chosen(), seed, arguments.count("id"),
          static_cast<int>(output.count("refresh")), digits, init_is_file ? 2 : radius,
          init_is_file ? init : "", output.text("file"), output.text("diagnostic_file"), csv,
          logger};
  const int status = method == "sample"        ? sample(run)
                     : method == "variational" ? variational(run)
                     : method == "pathfinder"  ? pathfinder(run)
                     : method == "optimize"    ? optimize(run)
                     : method == "laplace"     ? laplace(run)
                     : method == "log_prob"    ? log_prob(run)
                                               : generate_quantities(run);
  if (!csv.flushed()) throw std::runtime_error("cannot write to " + run.output_file);
  return status == stan::services::error_codes::OK ? 0 : 1;
}

}  // namespace
}  // namespace launcher

int main(int argc, char** argv) {
  const std::vector<std::string> words(argv + 1, argv + argc);
  if (words == std::vector<std::string>{"info"}) {
    launcher::write_version(std::cout, "");
    // Even with threads, since cmdstanpy would then ask one process for several chains.
    std::cout << "STAN_THREADS=false\n";
    return 0;
  }
  try {
    return launcher::launch(launcher::parse_arguments(words));
  } catch (const std::exception& error) {
    std::cerr << error.what() << std::endl;
    return 1;
  }
}
