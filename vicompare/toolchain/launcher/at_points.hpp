// What `log_prob` and `generate_quantities` lack, added to the model so that CmdStan's gain it too.
// engine/at_points.py is the other side. These files are written where the program runs:
//   names.txt     a line each for the parameters, the unconstrained coordinates and the outputs
//   outputs.bin   every output at each point, as doubles, which spares formatting and parsing them
//   points.bin    likewise, each draw on the unconstrained scale
//   failures.txt  the row and the exception of each point that throws, and is NaN; the rest go on
#pragma once

#include <algorithm>
#include <fstream>

#include "forwarding_model.hpp"

namespace launcher {

class AtPoints final : public ForwardingModel {
  using Vars = Eigen::Matrix<var, -1, 1>;

 public:
  // With "+constants" the density keeps them. With "+unconstrained" the draws are coordinates.
  AtPoints(const model_base& model, const std::string& options)
      : ForwardingModel(model),
        constants_(options.find("+constants") != std::string::npos),
        unconstrained_(options.find("+unconstrained") != std::string::npos) {
    Names coordinates, outputs;
    model.constrained_param_names(inputs_, false, false);
    model.unconstrained_param_names(coordinates, false, false);
    model.constrained_param_names(outputs, true, true);
    std::ofstream file("names.txt");
    for (const Names* names : {&inputs_, &coordinates, &outputs}) {
      for (const std::string& name : *names) file << name << ' ';
      file << '\n';
    }
    width_ = outputs.size();
    if (!unconstrained_) return;
    inputs_.clear();
    while (inputs_.size() < num_params_r()) inputs_.push_back("x" + std::to_string(inputs_.size()));
  }

#define DENSITY(name, whole)                                                            \
  var name(Vars& x, std::ostream* out) const override {                                 \
    var value = NAN;                                                                    \
    evaluate(x, [&] { value = constants_ ? model_.whole(x, out) : model_.name(x, out); }); \
    return value;                                                                       \
  }                                                                                     \
  var name(std::vector<var>& x, Ints&, std::ostream* out) const override {              \
    Vars point = Vars::Map(x.data(), x.size());                                         \
    return name(point, out);                                                            \
  }
  DENSITY(log_prob_propto, log_prob)
  DENSITY(log_prob_propto_jacobian, log_prob_jacobian)
#undef DENSITY

  // Stan insists on a generated quantity, so it is given one that is always 0.
  void constrained_param_names(Names& names, bool, bool gq) const override {
    names.insert(names.end(), inputs_.begin(), inputs_.end());
    if (gq) names.push_back("written");
  }
  void write_array(stan::rng_t& rng, Vector& x, Vector& row, bool, bool,
                   std::ostream* out) const override {
    Vector outputs = Vector::Constant(width_, NAN);
    evaluate(x, [&] { model_.write_array(rng, x, outputs, true, true, out); });
    append(outputs_, outputs);
    row = Vector::Zero(inputs_.size() + 1);
  }
  void write_array(stan::rng_t& rng, Reals& x, Ints&, Reals& row, bool tp, bool gq,
                   std::ostream* out) const override {
    Vector point = Vector::Map(x.data(), x.size()), zeros;
    write_array(rng, point, zeros, tp, gq, out);
    row.assign(zeros.size(), 0);
  }

  void unconstrain_array(const Vector& values, Vector& x, std::ostream* out) const override {
    x = values;
    if (!unconstrained_ && !attempt(rows_read_, [&] { model_.unconstrain_array(values, x, out); }))
      x = Vector::Constant(num_params_r(), NAN);
    append(points_, x);
    ++rows_read_;
  }
  void unconstrain_array(const Reals& values, Reals& x, std::ostream* out) const override {
    Vector point;
    unconstrain_array(Vector::Map(values.data(), values.size()), point, out);
    x.assign(point.data(), point.data() + point.size());
  }

 private:
  static void append(std::ofstream& file, const Vector& row) {
    file.write(reinterpret_cast<const char*>(row.data()), row.size() * sizeof(double)).flush();
  }

  template <typename Call>
  bool attempt(size_t row, const Call& call) const {
    try {
      call();
      return true;
    } catch (const std::exception& error) {
      std::string text = error.what();
      std::replace(text.begin(), text.end(), '\n', ' ');
      failures_ << row << ' ' << text << std::endl;
      return false;
    }
  }

  // A point of NaN has failed already, in being unconstrained.
  template <typename Point, typename Call>
  void evaluate(const Point& x, const Call& call) const {
    if (!x.size() || x[0] == x[0]) attempt(rows_evaluated_, call);
    ++rows_evaluated_;
  }

  const bool constants_, unconstrained_;
  Names inputs_;
  size_t width_;
  mutable size_t rows_read_ = 0, rows_evaluated_ = 0;
  mutable std::ofstream outputs_{"outputs.bin"}, points_{"points.bin"}, failures_{"failures.txt"};
};

}  // namespace launcher
