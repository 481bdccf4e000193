// A model that writes only its parameters and the variables named in $VICOMPARE_OUTPUTS.
// Unless one of them is a generated quantity, that block is not run at all.
#pragma once

#include <set>
#include <sstream>
#include <stan/model/model_base.hpp>

#include "uncharged.hpp"

namespace launcher {

class ChosenOutputs final : public stan::model::model_base {
  using Names = std::vector<std::string>;
  using Reals = std::vector<double>;
  using Ints = std::vector<int>;
  using Vector = Eigen::VectorXd;
  using var = stan::math::var;

 public:
  ChosenOutputs(const model_base& model, const std::string& list)
      : model_base(model.num_params_r()), model_(model) {
    std::set<std::string> wanted;
    std::istringstream words(list);
    for (std::string word; words >> word;) wanted.insert(word);
    Names parameters, with_transformed, all;
    model.constrained_param_names(parameters, false, false);
    model.constrained_param_names(with_transformed, true, false);
    model.constrained_param_names(all, true, true);
    for (size_t i = 0; i < all.size(); ++i)
      if (i < parameters.size() || wanted.count(all[i].substr(0, all[i].find_first_of(".:")))) {
        columns_.push_back(i);
        names_.push_back(all[i]);
        transformed_ |= i >= parameters.size();
        generated_ |= i >= with_transformed.size();
      }
  }

  void constrained_param_names(Names& names, bool tp, bool gq) const override {
    if (tp && gq)
      names.insert(names.end(), names_.begin(), names_.end());
    else
      model_.constrained_param_names(names, tp, gq);
  }
  void write_array(stan::rng_t& rng, Vector& x, Vector& row, bool tp, bool gq,
                   std::ostream* out) const override {
    if (!(tp && gq)) return model_.write_array(rng, x, row, tp, gq, out);
    choose(row, [&](Vector& all) { model_.write_array(rng, x, all, transformed_, generated_, out); });
  }
  void write_array(stan::rng_t& rng, Reals& x, Ints& i, Reals& row, bool tp, bool gq,
                   std::ostream* out) const override {
    if (!(tp && gq)) return model_.write_array(rng, x, i, row, tp, gq, out);
    choose(row, [&](Reals& all) { model_.write_array(rng, x, i, all, transformed_, generated_, out); });
  }

  // The rest is the model's own.
#define DENSITY(name, T)                                                                  \
  T name(Eigen::Matrix<T, -1, 1>& x, std::ostream* out) const override {                  \
    return model_.name(x, out);                                                           \
  }                                                                                       \
  T name(std::vector<T>& x, Ints& i, std::ostream* out) const override {                  \
    return model_.name(x, i, out);                                                        \
  }
#define DENSITIES(name) DENSITY(name, double) DENSITY(name, var)
  DENSITIES(log_prob)
  DENSITIES(log_prob_jacobian)
  DENSITIES(log_prob_propto)
  DENSITIES(log_prob_propto_jacobian)
#undef DENSITIES
#undef DENSITY

  std::string model_name() const override { return model_.model_name(); }
  Names model_compile_info() const override { return model_.model_compile_info(); }
  void get_param_names(Names& names, bool tp, bool gq) const override {
    model_.get_param_names(names, tp, gq);
  }
  void get_dims(std::vector<std::vector<size_t>>& dims, bool tp, bool gq) const override {
    model_.get_dims(dims, tp, gq);
  }
  void unconstrained_param_names(Names& names, bool tp, bool gq) const override {
    model_.unconstrained_param_names(names, tp, gq);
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

 private:
  // NUTS keeps what was written before an exception, so the row is filled either way.
  template <typename Row, typename Write>
  void choose(Row& row, const Write& write) const {
    const OutputTimer timer;
    Row all;
    std::exception_ptr failure;
    try {
      write(all);
    } catch (...) {
      failure = std::current_exception();
    }
    row.resize(columns_.size());
    for (size_t i = 0; i < columns_.size(); ++i)
      row[i] = columns_[i] < static_cast<size_t>(all.size()) ? all[columns_[i]] : NAN;
    if (failure) std::rethrow_exception(failure);
  }

  const model_base& model_;
  std::vector<size_t> columns_;
  Names names_;
  bool transformed_ = false, generated_ = false;
};

// Without the variable, the executable behaves as any other Stan program.
inline stan::model::model_base& with_chosen_outputs(stan::model::model_base& model) {
  const char* list = std::getenv("VICOMPARE_OUTPUTS");
  if (!list) return model;
  ChosenOutputs& chosen = *new ChosenOutputs(model, list);
  end_setup();
  return chosen;
}

}  // namespace launcher
