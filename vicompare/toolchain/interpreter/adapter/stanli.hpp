// stanli's C functions, loaded at run time so that one build serves wherever stanli is installed.
#pragma once

#include <dlfcn.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <iostream>
#include <string>

namespace interpreter {

// Stan's algorithms would take an exception for a rejected point, or write NaN and carry on.
[[noreturn]] inline void give_up(const std::string& reason) {
  std::cout.flush();
  std::cerr << "The interpreter cannot go on: " << reason << std::endl;
  std::_Exit(1);
}

inline std::string setting(const char* name) {
  const char* value = std::getenv(name);
  return value ? value : "";
}

class Stanli {
  void* const library_ = open();

  static void* open() {
    // Otherwise it leaves out, with only a warning, the outputs that it cannot compute.
    setenv("STANLI_NO_INTERPRETER", "1", 1);
    void* library = dlopen(setting("VICOMPARE_STANLI").c_str(), RTLD_LAZY | RTLD_LOCAL);
    if (!library) give_up(dlerror());
    return library;
  }
  void* find(const char* name) const {
    void* function = dlsym(library_, name);
    if (!function) give_up(std::string("this stanli has no ") + name);
    return function;
  }

 public:
  struct Options {
    uint32_t seed;
    int threads, fast_math;
  };

#define FUNCTION(Result, name, ...) \
  Result (*const name)(__VA_ARGS__) = reinterpret_cast<Result (*)(__VA_ARGS__)>(find(#name));
  FUNCTION(void*, bs_model_construct, const char*, unsigned int, char**)
  FUNCTION(void, bs_model_destruct, void*)
  FUNCTION(void, bs_free_error_msg, char*)
  FUNCTION(int, bs_set_print_callback, void (*)(const char*, size_t), char**)
  FUNCTION(const char*, bs_param_names, void*, bool, bool)
  FUNCTION(const char*, bs_param_unc_names, void*)
  FUNCTION(int, bs_param_unc_num, void*)
  FUNCTION(int, bs_log_density, void*, bool, bool, const double*, double*, char**)
  FUNCTION(int, bs_log_density_gradient, void*, bool, bool, const double*, double*, double*, char**)
  FUNCTION(int, bs_param_constrain, void*, bool, bool, const double*, double*, void*, char**)
  FUNCTION(int, bs_param_unconstrain, void*, const double*, double*, char**)
  FUNCTION(void*, bs_rng_construct, unsigned int, char**)
  FUNCTION(const char*, stanli_build_id, void)
  // Only these take threads, but they do not say why an evaluation failed.
  FUNCTION(void*, stanli_model_new_with_opts, const char*, const char*, Options*, char*, size_t)
  FUNCTION(void, stanli_model_free, void*)
  FUNCTION(int, stanli_grad, void*, const double*, double*, double*)
  FUNCTION(int, stanli_reduce_sum_count, void*)
  FUNCTION(const char*, stanli_reduce_sum_fallbacks, void*)
#undef FUNCTION

  std::string take(char* error) const {
    const std::string message = error ? error : "";
    bs_free_error_msg(error);
    return message;
  }
};

}  // namespace interpreter
