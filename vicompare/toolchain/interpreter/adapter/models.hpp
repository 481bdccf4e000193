// The stanli models of one program (see mir.py), each built when it is first needed.
#pragma once

#include <fstream>
#include <set>
#include <thread>
#include <utility>

#include "data.hpp"
#include "uncharged.hpp"

namespace interpreter {

enum Block { parameters, transformed, generated };
inline const char* const block_names[] = {"parameters", "transformed", "generated"};

// Where the program's print() goes.
inline std::ostream* messages = nullptr;

class Models {
 public:
  const Stanli stanli;

  Models(const stan::io::var_context& data, unsigned int seed, std::ostream* out) : seed_(seed) {
    stanli.bs_set_print_callback(
        [](const char* text, size_t size) {
          if (messages) messages->write(text, size);
        },
        nullptr);
    const Names declared = read_variables();
    data_ = json_members(data, declared);

    std::ostringstream printed;
    std::string error;
    void* model = construct(block_names[last_], &printed, error);
    const size_t checked = check_shapes(data, printed.str(), out);
    if (!model) throw_as_stan(error, "model_model");
    if (checked < declared.size()) give_up("the shapes of the data could not be checked");
    writers_[last_] = model;
    start_threads();
  }

  // The last block that holds a variable in $VICOMPARE_OUTPUTS. No later one is ever run.
  Block last() const { return last_; }
  void* main() const { return writers_[last_]; }
  void* threaded() const { return threaded_; }
  // Threads were asked for, and stanli is unable to use them for some reduce_sum.
  bool serial() const { return serial_; }

  void* writer(Block block) {
    if (writers_[block]) return writers_[block];
    const launcher::OutputTimer timer;
    return writers_[block] = build(block_names[block]);
  }

  void* density(bool propto, bool jacobian) {
    if (propto && jacobian) return main();
    void*& model = densities_[propto][jacobian];
    if (model) return model;
    if (propto) return model = build_as_setup("no-jacobian");
    // A program that drops no constants has no separate model.
    const std::string name = jacobian ? "constants" : "constants-no-jacobian";
    if (!std::ifstream(path(name + ".mir"))) return model = density(true, jacobian);
    return model = build_as_setup(name);
  }

  // Free the other densities.
  void forget() {
    std::set<void*> built;
    for (auto& row : densities_)
      for (void*& model : row) built.insert(std::exchange(model, nullptr));
    for (void* model : built)
      if (model && model != main()) stanli.bs_model_destruct(model);
  }

 private:
  static std::string path(const std::string& name) {
    return setting("VICOMPARE_MODELS") + '/' + name;
  }

  static std::string read(const std::string& name) {
    std::ifstream file(path(name));
    if (!file) give_up("cannot read " + path(name));
    std::ostringstream text;
    text << file.rdbuf();
    return text.str();
  }

  // Sets last_, and returns the names of the data.
  Names read_variables() {
    const char* list = std::getenv("VICOMPARE_OUTPUTS");
    std::set<std::string> wanted;
    std::istringstream words(list ? list : ""), lines(read("variables.txt"));
    for (std::string word; words >> word;) wanted.insert(word);
    Names data;
    for (std::string name, block; lines >> name >> block;) {
      if (block == "data") data.push_back(name);
      for (Block later : {transformed, generated})
        if (block == block_names[later] && (!list || wanted.count(name)))
          last_ = std::max(last_, later);
    }
    return data;
  }

  void* construct(const std::string& name, std::ostream* out, std::string& error) const {
    const std::string json = '{' + data_ + "\"__stanli\":{\"name\":\"model\",\"build_id\":" +
                             json_string(stanli.stanli_build_id()) +
                             ",\"mir\":" + json_string(read(name + ".mir")) + "}}";
    char* message = nullptr;
    std::ostream* const before = std::exchange(messages, out);
    void* model = stanli.bs_model_construct(json.c_str(), seed_, &message);
    messages = before;
    if (!model) error = stanli.take(message);
    return model;
  }

  // The main model has taken the same data, so any failure here is the interpreter's.
  void* build(const std::string& name) const {
    std::string error;
    void* model = construct(name, nullptr, error);
    if (!model) give_up(error);
    return model;
  }

  // In the middle of a run, but no part of the algorithm's cost.
  void* build_as_setup(const std::string& name) const {
    const long long started = launcher::cpu_nanoseconds(CLOCK_THREAD_CPUTIME_ID);
    void* model = build(name);
    launcher::setup_nanoseconds += launcher::cpu_nanoseconds(CLOCK_THREAD_CPUTIME_ID) - started;
    return model;
  }

  void start_threads() {
    int threads = std::atoi(setting("STAN_NUM_THREADS").c_str());
    if (threads == -1) threads = std::thread::hardware_concurrency();
    if (setting("VICOMPARE_THREADED") != "true" || threads < 2) return;
    const std::string mir = read("parameters.mir");
    if (!mentions(mir, {"(StanLib reduce_sum"})) return;
    const std::string json = '{' + data_.substr(0, data_.size() - 1) + '}';
    Stanli::Options options{seed_, threads, 0};
    char error[1000] = "";
    threaded_ =
        stanli.stanli_model_new_with_opts(mir.c_str(), json.c_str(), &options, error, sizeof error);
    if (!threaded_) give_up(error);
    for (const std::string& why : split(stanli.stanli_reduce_sum_fallbacks(threaded_), '\n')) {
      std::cout << "A reduce_sum stays on one thread: " << why << '\n';
      serial_ |= !mentions(why, {"below the dispatch cost", "one chunk", "at most one element"});
    }
    const int parallel = stanli.stanli_reduce_sum_count(threaded_);
    std::cout << "Calls of reduce_sum on " << threads << " threads: " << parallel << '\n';
    if (!parallel) stanli.stanli_model_free(std::exchange(threaded_, nullptr));
  }

  const unsigned int seed_;
  std::string data_;
  Block last_ = parameters;
  bool serial_ = false;
  void *writers_[3] = {}, *densities_[2][2] = {}, *threaded_ = nullptr;
};

}  // namespace interpreter
