// The data as Stan has read it: written out again for stanli, and held to its declared shapes.
#pragma once

#include <charconv>
#include <cmath>
#include <sstream>
#include <stan/io/var_context.hpp>
#include <vector>

#include "errors.hpp"

namespace interpreter {

using Names = std::vector<std::string>;
using Sizes = std::vector<size_t>;

inline Names split(const std::string& text, char separator) {
  Names parts;
  std::istringstream stream(text);
  for (std::string part; std::getline(stream, part, separator);) parts.push_back(part);
  return parts;
}

inline std::string json_string(const std::string& text) {
  std::string json = "\"";
  for (unsigned char c : text) {
    char escape[8];
    if (c >= 0x20 && c != '"' && c != '\\')
      json += c;
    else
      json.append(escape, std::snprintf(escape, sizeof escape, "\\u%04x", c));
  }
  return json + '"';
}

inline void append(std::string& json, int value) { json += std::to_string(value); }

inline void append(std::string& json, double value) {
  if (!std::isfinite(value)) {
    json += std::isnan(value) ? "\"NaN\"" : value > 0 ? "\"Inf\"" : "\"-Inf\"";
    return;
  }
  char text[40];
#ifdef __cpp_lib_to_chars
  json.append(text, std::to_chars(text, text + 40, value, std::chars_format::scientific).ptr);
#else
  json.append(text, std::snprintf(text, 40, "%.16e", value));
#endif
}

// Stan stores values with the first index fastest.
template <typename T>
void append(std::string& json, const std::vector<T>& values, const Sizes& sizes, size_t depth = 0,
            size_t first = 0, size_t stride = 1) {
  if (depth == sizes.size()) return append(json, values.at(first));
  json += '[';
  for (size_t i = 0; i < sizes[depth]; ++i) {
    if (i) json += ',';
    append(json, values, sizes, depth + 1, first + i * stride, stride * sizes[depth]);
  }
  json += ']';
}

// Each is followed by a comma. Stan lets a variable of size zero be left out, and stanli does not.
inline std::string json_members(const stan::io::var_context& data, const Names& names) {
  std::string json;
  for (const std::string& name : names) {
    json += json_string(name) + ':';
    if (data.contains_i(name))
      append(json, data.vals_i(name), data.dims_i(name));
    else if (data.contains_r(name))
      append(json, data.vals_r(name), data.dims_r(name));
    else
      json += "[]";
    json += ',';
  }
  return json;
}

// `printed` has a line such as "shape__:X:double:10:2" for each variable reached; mir.py sees to
// that. Returns their number, and passes on the program's own lines.
inline size_t check_shapes(const stan::io::var_context& data, const std::string& printed,
                           std::ostream* out) {
  size_t checked = 0;
  for (std::string& line : split(printed, '\n')) {
    if (!remove_prefix(line, "shape__:")) {
      if (out) *out << line << '\n';
      continue;
    }
    const Names words = split(line, ':');
    Sizes sizes;
    for (size_t i = 2; i < words.size(); ++i) {
      const double size = std::stod(words[i]);
      if (size < 0)
        throw std::invalid_argument("Exception: Found negative dimension size in variable "
                                    "declaration; variable=" + words[0]);
      sizes.push_back(size);
    }
    try {
      data.validate_dims("data initialization", words[0], words[1], sizes);
    } catch (const std::exception& error) {
      throw std::invalid_argument(std::string("Exception: ") + error.what());
    }
    ++checked;
  }
  return checked;
}

}  // namespace interpreter
