// Stan CSV. It prints the digits that iostreams would, several times faster.
#pragma once

#include <charconv>
#include <cstdio>
#include <fstream>
#include <stan/callbacks/writer.hpp>

#include "uncharged.hpp"

namespace launcher {

class CsvWriter final : public stan::callbacks::writer {
 public:
  // An empty path gives a writer that discards what it is given.
  CsvWriter(const std::string& path, int digits) : digits_(digits) {
    if (path.empty()) return;
    file_.open(path);
    if (!file_) throw std::runtime_error("cannot write to " + path);
  }

  std::ostream& stream() { return file_; }
  bool is_valid() const noexcept override { return file_.is_open(); }
  bool flushed() { return !is_valid() || file_.flush(); }

  void operator()() override { file_ << "# \n"; }
  void operator()(const std::string& message) override { file_ << "# " << message << '\n'; }
  void operator()(const std::vector<std::string>& names) override {
    for (size_t i = 0; i < names.size(); ++i)
      file_ << names[i] << (i + 1 < names.size() ? ',' : '\n');
  }
  void operator()(const std::vector<double>& row) override { write(row.data(), row.size()); }
  void operator()(const Eigen::VectorXd& row) override { write(row.data(), row.size()); }
  void operator()(const Eigen::RowVectorXd& row) override { write(row.data(), row.size()); }
  void operator()(const Eigen::MatrixXd& draws_in_columns) override {
    for (Eigen::Index i = 0; i < draws_in_columns.cols(); ++i)
      write(draws_in_columns.col(i).data(), draws_in_columns.rows());
  }

 private:
  void write(const double* values, size_t size) {
    if (!is_valid()) return;
    const OutputTimer timer;
    char text[48];
    for (size_t i = 0; i < size; ++i) {
#ifdef __cpp_lib_to_chars
      char* end = std::to_chars(text, text + 40, values[i], std::chars_format::general, digits_).ptr;
#else
      char* end = text + std::snprintf(text, 40, "%.*g", digits_, values[i]);
#endif
      *end++ = i + 1 < size ? ',' : '\n';
      file_.write(text, end - text);
    }
  }

  std::ofstream file_;
  int digits_;
};

}  // namespace launcher
