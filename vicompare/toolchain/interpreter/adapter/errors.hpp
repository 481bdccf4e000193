// stanli gives an exception's text and not its type, on which Stan's algorithms depend: a
// domain_error rejects one point, and any other ends the run.
#pragma once

#include <cctype>
#include <initializer_list>
#include <stdexcept>

#include "stanli.hpp"

namespace interpreter {

inline bool mentions(const std::string& text, std::initializer_list<const char*> phrases) {
  for (const char* phrase : phrases)
    if (text.find(phrase) != std::string::npos) return true;
  return false;
}

inline bool remove_prefix(std::string& text, const std::string& prefix) {
  if (text.compare(0, prefix.size(), prefix)) return false;
  text.erase(0, prefix.size());
  return true;
}

// Such as "normal_lpdf: Scale parameter is -1, but must be positive!"
inline bool is_stan_maths(const std::string& message) {
  const size_t colon = message.find(": ");
  return colon != std::string::npos &&
         (message.find(' ') > colon || mentions(message, {", but must ", "Error in function"})) &&
         !mentions(message, {"stanli", "unsupported", "malformed", "std::", "::_M_", "OP_"});
}

inline bool is_about_sizes(const std::string& message) {
  return !mentions(message, {"::_M_"}) &&
         mentions(message, {"out of range", "out of bounds", "must be the same size",
                            "must match in size", "expecting dimension", "has size 0",
                            "must have a positive size", "non-zero size", "Expecting a square",
                            "negative extent", "negative matrix extent", "processing stage="});
}

// What is not known to be the program's own error is the interpreter's.
[[noreturn]] inline void throw_as_stan(std::string message, const std::string& stage) {
  const std::string lead = "Exception: ";
  // mir.py puts in these two marks.
  if (remove_prefix(message, "reject__")) throw std::domain_error(lead + message);
  if (remove_prefix(message, "fatal__")) throw std::runtime_error(lead + message);
  if (remove_prefix(message, "stanli MIR check: "))
    throw std::domain_error(lead + "model_model_namespace::" + stage + ": " + message);
  if (is_about_sizes(message)) {
    for (const char* own : {"stanli compile: ", "stanli prepare_data: "})
      for (size_t at; (at = message.find(own)) != std::string::npos;)
        message.erase(at, std::string(own).size());
    throw std::invalid_argument(lead + message);
  }
  if (is_stan_maths(message)) throw std::domain_error(lead + message);
  give_up(message);
}

}  // namespace interpreter
