// A model that passes every call on to another. A wrapper overrides only what it changes.
#pragma once

#include <stan/model/model_base.hpp>

namespace launcher {

class ForwardingModel : public stan::model::model_base {
 protected:
  using Names = std::vector<std::string>;
  using Reals = std::vector<double>;
  using Ints = std::vector<int>;
  using Vector = Eigen::VectorXd;
  using var = stan::math::var;

  const model_base& model_;

 public:
  explicit ForwardingModel(const model_base& model)
      : model_base(model.num_params_r()), model_(model) {}

#define DENSITY(name, T)                                                 \
  T name(Eigen::Matrix<T, -1, 1>& x, std::ostream* out) const override { \
    return model_.name(x, out);                                          \
  }                                                                      \
  T name(std::vector<T>& x, Ints& i, std::ostream* out) const override { \
    return model_.name(x, i, out);                                       \
  }
#define DENSITIES(name) DENSITY(name, double) DENSITY(name, var)
  DENSITIES(log_prob)
  DENSITIES(log_prob_jacobian)
  DENSITIES(log_prob_propto)
  DENSITIES(log_prob_propto_jacobian)
#undef DENSITIES
#undef DENSITY

  void write_array(stan::rng_t& rng, Vector& x, Vector& row, bool tp, bool gq,
                   std::ostream* out) const override {
    model_.write_array(rng, x, row, tp, gq, out);
  }
  void write_array(stan::rng_t& rng, Reals& x, Ints& i, Reals& row, bool tp, bool gq,
                   std::ostream* out) const override {
    model_.write_array(rng, x, i, row, tp, gq, out);
  }
  void transform_inits(const stan::io::var_context& given, Vector& x,
                       std::ostream* out) const override {
    model_.transform_inits(given, x, out);
  }
  void transform_inits(const stan::io::var_context& given, Ints& i, Reals& x,
                       std::ostream* out) const override {
    model_.transform_inits(given, i, x, out);
  }
  void unconstrain_array(const Vector& values, Vector& x, std::ostream* out) const override {
    model_.unconstrain_array(values, x, out);
  }
  void unconstrain_array(const Reals& values, Reals& x, std::ostream* out) const override {
    model_.unconstrain_array(values, x, out);
  }

  std::string model_name() const override { return model_.model_name(); }
  Names model_compile_info() const override { return model_.model_compile_info(); }
  void constrained_param_names(Names& names, bool tp, bool gq) const override {
    model_.constrained_param_names(names, tp, gq);
  }
  void unconstrained_param_names(Names& names, bool tp, bool gq) const override {
    model_.unconstrained_param_names(names, tp, gq);
  }
  void get_param_names(Names& names, bool tp, bool gq) const override {
    model_.get_param_names(names, tp, gq);
  }
  void get_dims(std::vector<std::vector<size_t>>& dims, bool tp, bool gq) const override {
    model_.get_dims(dims, tp, gq);
  }
};

}  // namespace launcher
