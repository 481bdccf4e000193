// A model in learned coordinates, for NUTS. It also writes where each draw lies on the program's
// unconstrained scale, and the gradient there. pipeline/chains/leg.py is the other end.
#pragma once
#include <fstream>
#include <stan/model/gradient.hpp>

#include "coordinates.hpp"
#include "direct_gradient.hpp"
#include "forwarding_model.hpp"

namespace launcher {

class LearnedModel final : public ForwardingModel {
 public:
  LearnedModel(const model_base& model, const std::string& folder)
      : ForwardingModel(model), own_gradient_(direct_gradient), x_(model.num_params_r()) {
    std::ifstream file(folder + "/coordinates", std::ios::binary);
    untraced_ = read_matrix(file)(0);
    if (file.peek() != EOF) coordinates_ = std::make_unique<Coordinates>(file);
    if (coordinates_ && coordinates_->size() != x_.size())
      throw std::invalid_argument("the learned coordinates are those of another program");
    Names names;
    model.unconstrained_param_names(names, false, false);
    track_.open(folder + "/track", std::ios::binary);
    for (const std::string& name : names) track_ << name << ',';
    track_ << '\n';
    direct_gradient = [this](const double* point, double* slope, std::ostream* out) {
      return gradient(point, slope, out);
    };
  }

  double gradient(const double* point, double* gradient, std::ostream* out) const {
    const double log_jacobian = place(point), log_p = evaluate(out);
    if (coordinates_)
      coordinates_->backward(slope_.data(), gradient);
    else
      std::copy_n(slope_.data(), slope_.size(), gradient);
    return log_p + log_jacobian;
  }

  // NUTS needs only one form. It asks for another once, to see that its start is finite.
#define DENSITY(name, T)                                                 \
  T name(Eigen::Matrix<T, -1, 1>& x, std::ostream* out) const override { \
    return density(x.data(), out);                                       \
  }                                                                      \
  T name(std::vector<T>& x, Ints&, std::ostream* out) const override {   \
    return density(x.data(), out);                                       \
  }
#define DENSITIES(name) DENSITY(name, double) DENSITY(name, var)
  DENSITIES(log_prob)
  DENSITIES(log_prob_jacobian)
  DENSITIES(log_prob_propto)
  DENSITIES(log_prob_propto_jacobian)
#undef DENSITIES
#undef DENSITY

  void write_array(stan::rng_t& rng, Vector& point, Vector& row, bool tp, bool gq,
                   std::ostream* out) const override {
    const double log_jacobian = place(point.data());
    if (gq) record(log_jacobian);  // without, Stan is only choosing its start
    model_.write_array(rng, x_, row, tp, gq, out);
  }
  void write_array(stan::rng_t& rng, Reals& point, Ints& ints, Reals& row, bool tp, bool gq,
                   std::ostream* out) const override {
    const double log_jacobian = place(point.data());
    if (gq) record(log_jacobian);
    Reals x(x_.data(), x_.data() + x_.size());
    model_.write_array(rng, x, ints, row, tp, gq, out);
  }

 private:
  double place(const double* point) const {
    if (coordinates_) return coordinates_->forward(point, x_.data());
    std::copy_n(point, x_.size(), x_.data());
    return 0;
  }

  double evaluate(std::ostream* out) const {
    slope_.resize(x_.size());
    if (own_gradient_) return own_gradient_(x_.data(), slope_.data(), out);
    double value;
    stan::model::gradient(model_, x_, value, slope_, out);
    return value;
  }

  double density(const double* point, std::ostream* out) const {
    return place(point) + evaluate(out);
  }

  var density(const var* point, std::ostream* out) const {
    const size_t size = x_.size();
    auto& arena = stan::math::ChainableStack::instance_->memalloc_;
    auto** operands = arena.alloc_array<stan::math::vari*>(size);
    double *values = arena.alloc_array<double>(size), *slope = arena.alloc_array<double>(size);
    for (size_t i = 0; i < size; ++i) values[i] = (operands[i] = point[i].vi_)->val_;
    return stan::math::make_callback_var(gradient(values, slope, out), [=](const auto& result) {
      for (size_t i = 0; i < size; ++i) operands[i]->adj_ += result.adj_ * slope[i];
    });
  }

  // Every draw's log Jacobian, and after the untraced ones its point and gradient too.
  void record(double log_jacobian) const {
    const auto write = [&](const double* values, size_t size) {
      track_.write(reinterpret_cast<const char*>(values), size * sizeof(double));
    };
    write(&log_jacobian, 1);
    if (--untraced_ >= 0) return;
    evaluate(nullptr);
    write(x_.data(), x_.size());
    write(slope_.data(), slope_.size());
    track_.flush();  // a model is never destroyed
  }

  const decltype(direct_gradient) own_gradient_;
  std::unique_ptr<Coordinates> coordinates_;  // none before anything is learned
  mutable Vector x_, slope_;
  mutable long long untraced_;
  mutable std::ofstream track_;
};

}  // namespace launcher
