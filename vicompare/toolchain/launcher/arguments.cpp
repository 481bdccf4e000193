#include "arguments.hpp"

#include <climits>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <stdexcept>

namespace launcher {
namespace {

using Kind = Argument::Kind;
using Arguments = std::vector<Argument>;

Argument group(const char* name, Arguments children = {}) {
  return {name, Kind::group, "", children};
}
Argument choice(const char* name, const char* value, Arguments options) {
  return {name, Kind::choice, value, options};
}
Argument count(const char* name, std::string value) { return {name, Kind::count, value, {}}; }
Argument real(const char* name, const char* value) { return {name, Kind::real, value, {}}; }
Argument flag(const char* name, const char* value) { return {name, Kind::flag, value, {}}; }
Argument text(const char* name, const char* value = "") { return {name, Kind::text, value, {}}; }

Arguments with_bfgs_settings(Arguments others) {
  others.insert(others.begin(), {real("init_alpha", "0.001"), real("tol_obj", "1e-12"),
                                 real("tol_rel_obj", "10000"), real("tol_grad", "1e-08"),
                                 real("tol_rel_grad", "1e+07"), real("tol_param", "1e-08")});
  return others;
}

// Names and defaults are CmdStan's.
Argument defaults() {
  Argument hmc = group(
      "hmc", {choice("engine", "nuts", {group("nuts", {count("max_depth", "10")})}),
              choice("metric", "diag_e", {group("unit_e"), group("diag_e"), group("dense_e")}),
              text("metric_file"), real("stepsize", "1"), real("stepsize_jitter", "0")});
  Argument sample = group(
      "sample",
      {count("num_samples", "1000"), count("num_warmup", "1000"), flag("save_warmup", "false"),
       count("thin", "1"),
       group("adapt", {flag("engaged", "true"), real("gamma", "0.05"), real("delta", "0.8"),
                       real("kappa", "0.75"), real("t0", "10"), count("init_buffer", "75"),
                       count("term_buffer", "50"), count("window", "25"),
                       flag("save_metric", "false")}),
       choice("algorithm", "hmc", {hmc})});
  Argument optimize = group(
      "optimize",
      {choice("algorithm", "lbfgs",
              {group("bfgs", with_bfgs_settings({})),
               group("lbfgs", with_bfgs_settings({count("history_size", "5")})), group("newton")}),
       flag("jacobian", "false"), count("iter", "2000"), flag("save_iterations", "false")});
  Argument variational = group(
      "variational",
      {choice("algorithm", "meanfield", {group("meanfield"), group("fullrank")}),
       count("iter", "10000"), count("grad_samples", "1"), count("elbo_samples", "100"),
       real("eta", "1"), group("adapt", {flag("engaged", "true"), count("iter", "50")}),
       real("tol_rel_obj", "0.01"), count("eval_elbo", "100"), count("output_samples", "1000")});
  Argument pathfinder = group(
      "pathfinder",
      with_bfgs_settings({count("history_size", "5"), count("num_psis_draws", "1000"),
                          count("num_paths", "4"), flag("psis_resample", "true"),
                          flag("calculate_lp", "true"), count("max_lbfgs_iters", "1000"),
                          count("num_draws", "1000"), count("num_elbo_draws", "25")}));
  Argument laplace = group("laplace", {text("mode"), flag("jacobian", "true"),
                                       count("draws", "1000"), flag("calculate_lp", "true")});
  Argument log_prob = group("log_prob", {text("unconstrained_params"), text("constrained_params"),
                                         flag("jacobian", "true")});
  Argument generate = group("generate_quantities", {text("fitted_params")});
  return group(
      "", {choice("method", "sample",
                  {sample, optimize, variational, pathfinder, laplace, log_prob, generate}),
           count("id", "1"), group("data", {text("file")}), text("init", "2"),
           group("random", {count("seed", std::to_string(std::random_device{}()))}),
           group("output", {text("file", "output.csv"), text("diagnostic_file"),
                            count("refresh", "100"), count("sig_figs", "8"),
                            flag("save_cmdstan_config", "false")})});
}

Argument* find(Argument& parent, const std::string& name) {
  for (Argument& child : parent.children)
    if (child.name == name) return &child;
  return nullptr;
}

[[noreturn]] void refuse(const std::string& word, const std::string& why) {
  throw std::invalid_argument("argument '" + word + "' " + why);
}

bool may_be_zero(const std::string& name) {
  for (const char* allowed : {"num_samples", "num_warmup", "init_buffer", "term_buffer", "window",
                              "id", "seed", "refresh"})
    if (name == allowed) return true;
  return false;
}

// Numbers come back in a spelling that is also valid JSON.
std::string checked(Argument& argument, const std::string& value, const std::string& word) {
  char* end = nullptr;
  const double number = std::strtod(value.c_str(), &end);
  const bool is_number = !value.empty() && *end == '\0' && std::isfinite(number) && number >= 0;
  switch (argument.kind) {
    case Kind::count:
      if (!is_number || number != std::floor(number) ||
          number > (argument.name == "seed" ? UINT_MAX : INT_MAX) ||
          (number == 0 && !may_be_zero(argument.name)))
        refuse(word, "needs a whole number in range");
      return std::to_string(static_cast<unsigned int>(number));
    case Kind::real: {
      if (!is_number) refuse(word, "needs a number that is not negative");
      char digits[32];
      std::snprintf(digits, sizeof digits, "%.17g", number);
      return digits;
    }
    case Kind::flag:
      if (value == "1" || value == "true") return "true";
      if (value == "0" || value == "false") return "false";
      refuse(word, "needs true or false");
    case Kind::choice:
      if (!find(argument, value)) refuse(word, "is not implemented by vicompare's launcher");
      return value;
    case Kind::text:
      return value;
    default:
      refuse(word, "takes no value");
  }
}

std::string quoted(const std::string& value) {
  std::string result = "\"";
  for (unsigned char c : value) {
    char escape[8];
    std::snprintf(escape, sizeof escape, "\\u%04x", c);
    result += c < 0x20 || c == '"' || c == '\\' ? std::string(escape) : std::string(1, c);
  }
  return result + '"';
}

}  // namespace

const Argument& Argument::operator[](const std::string& child) const {
  for (const Argument& candidate : children)
    if (candidate.name == child) return candidate;
  throw std::logic_error("no argument called " + child);
}

unsigned int Argument::count(const std::string& child) const { return std::stoul(text(child)); }

double Argument::real(const std::string& child) const {
  return std::strtod(text(child).c_str(), nullptr);
}

// As in CmdStan, a word belongs to the innermost open group that knows it.
Argument parse_arguments(const std::vector<std::string>& words) {
  Argument root = defaults();
  std::vector<Argument*> open{&root};
  for (std::string word : words) {
    if (find(*find(root, "method"), word)) word = "method=" + word;
    const size_t equals = word.find('=');
    Argument* argument = nullptr;
    while (!open.empty() && !(argument = find(*open.back(), word.substr(0, equals))))
      open.pop_back();
    if (!argument) refuse(word, "is misplaced, or not implemented by vicompare's launcher");
    if (argument->given) refuse(word, "is given twice");
    argument->given = true;
    if (equals != std::string::npos)
      argument->value = checked(*argument, word.substr(equals + 1), word);
    else if (argument->kind != Kind::group)
      refuse(word, "needs a value");
    if (argument->kind == Kind::group) open.push_back(argument);
    if (argument->kind == Kind::choice) open.push_back(find(*argument, argument->value));
  }
  if (!root["method"].given) throw std::invalid_argument("a method is required");
  return root;
}

void write_as_comments(const Argument& group, std::ostream& out, const std::string& prefix) {
  for (const Argument& argument : group.children) {
    out << prefix << argument.name;
    if (argument.kind != Kind::group)
      out << " = " << argument.value << (argument.given ? "" : " (Default)");
    out << '\n';
    if (argument.kind == Kind::group) write_as_comments(argument, out, prefix + "  ");
    if (argument.kind == Kind::choice && !argument.chosen().children.empty()) {
      out << prefix << "  " << argument.value << '\n';
      write_as_comments(argument.chosen(), out, prefix + "    ");
    }
  }
}

void write_as_json_members(const Argument& group, std::ostream& out) {
  const char* separator = "";
  for (const Argument& argument : group.children) {
    out << separator << quoted(argument.name) << ": ";
    separator = ", ";
    if (argument.kind == Kind::group) {
      out << '{';
      write_as_json_members(argument, out);
      out << '}';
    } else if (argument.kind == Kind::choice) {
      out << "{\"value\": " << quoted(argument.value) << ", " << quoted(argument.value) << ": {";
      write_as_json_members(argument.chosen(), out);
      out << "}}";
    } else {
      out << (argument.kind == Kind::text ? quoted(argument.value) : argument.value);
    }
  }
}

}  // namespace launcher
