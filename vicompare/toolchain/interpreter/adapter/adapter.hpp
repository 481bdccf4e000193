// The model that Stan's algorithms get in place of a compiled one. It calls stanli.
#pragma once

#include <mutex>
#include <stan/model/model_base.hpp>

#include "models.hpp"

namespace interpreter {

class Adapter final : public stan::model::model_base {
  using Reals = std::vector<double>;
  using Ints = std::vector<int>;
  using Vector = Eigen::VectorXd;
  using var = stan::math::var;

 public:
  explicit Adapter(Models& models)
      : model_base(models.stanli.bs_param_unc_num(models.main())),
        models_(models),
        stanli_(models.stanli) {
    for (Block block : {parameters, transformed, generated})
      columns_[block] =
          split(stanli_.bs_param_names(models.main(), block > parameters, block > transformed), ',');
  }

#define DENSITY(name, T, ...)                                                \
  T name(Eigen::Matrix<T, -1, 1>& x, std::ostream* out) const override {     \
    return density(__VA_ARGS__, x.data(), out);                              \
  }                                                                          \
  T name(std::vector<T>& x, Ints&, std::ostream* out) const override {       \
    return density(__VA_ARGS__, x.data(), out);                              \
  }
#define DENSITIES(name, propto, jacobian) \
  DENSITY(name, double, propto, jacobian) DENSITY(name, var, propto, jacobian)
  DENSITIES(log_prob, false, false)
  DENSITIES(log_prob_jacobian, false, true)
  DENSITIES(log_prob_propto, true, false)
  DENSITIES(log_prob_propto_jacobian, true, true)
#undef DENSITIES
#undef DENSITY

  double with_gradient(bool propto, bool jacobian, const double* point, double* gradient,
                       std::ostream* out) const {
    const Turn turn(*this, out);
    double value;
    char* error = nullptr;
    void* threaded = propto && jacobian ? models_.threaded() : nullptr;
    if (!threaded || stanli_.stanli_grad(threaded, point, &value, gradient))
      if (stanli_.bs_log_density_gradient(models_.density(propto, jacobian), true, true, point,
                                          &value, gradient, &error))
        throw_as_stan(stanli_.take(error), "log_prob");
    return value;
  }

  void write_array(stan::rng_t& rng, Vector& x, Vector& row, bool tp, bool gq,
                   std::ostream* out) const override {
    row.resize(columns_[block(tp, gq)].size());
    write(rng, x.data(), block(tp, gq), row.data(), out);
  }
  void write_array(stan::rng_t& rng, Reals& x, Ints&, Reals& row, bool tp, bool gq,
                   std::ostream* out) const override {
    row.resize(columns_[block(tp, gq)].size());
    write(rng, x.data(), block(tp, gq), row.data(), out);
  }

  void transform_inits(const stan::io::var_context& given, Vector& x,
                       std::ostream*) const override {
    unconstrain(values_in(given), x);
  }
  void transform_inits(const stan::io::var_context& given, Ints&, Reals& x,
                       std::ostream*) const override {
    unconstrain(values_in(given), x);
  }
  void unconstrain_array(const Vector& values, Vector& x, std::ostream*) const override {
    unconstrain(values, x);
  }
  void unconstrain_array(const Reals& values, Reals& x, std::ostream*) const override {
    unconstrain(values, x);
  }

  std::string model_name() const override { return "model_model"; }
  Names model_compile_info() const override { return {"engine = stanli"}; }
  void constrained_param_names(Names& names, bool tp, bool gq) const override {
    const Names& own = columns_[block(tp, gq)];
    names.insert(names.end(), own.begin(), own.end());
  }
  void unconstrained_param_names(Names& names, bool, bool) const override {
    for (const std::string& name : split(stanli_.bs_param_unc_names(models_.main()), ','))
      names.push_back(name);
  }
  void get_param_names(Names& names, bool tp, bool gq) const override {
    names.clear();
    for (const auto& variable : variables(block(tp, gq))) names.push_back(variable.first);
  }
  void get_dims(std::vector<Sizes>& dims, bool tp, bool gq) const override {
    dims.clear();
    for (const auto& variable : variables(block(tp, gq))) dims.push_back(variable.second);
  }

 private:
  // An installed CmdStan may run Pathfinder's paths on several threads.
  struct Turn : std::lock_guard<std::mutex> {
    Turn(const Adapter& model, std::ostream* out) : lock_guard(model.mutex_) { messages = out; }
    ~Turn() { messages = nullptr; }
  };

  static Block block(bool tp, bool gq) { return gq ? generated : tp ? transformed : parameters; }

  double density(bool propto, bool jacobian, const double* x, std::ostream* out) const {
    const Turn turn(*this, out);
    double value;
    char* error = nullptr;
    if (stanli_.bs_log_density(models_.density(propto, jacobian), true, true, x, &value, &error))
      throw_as_stan(stanli_.take(error), "log_prob");
    return value;
  }

  var density(bool propto, bool jacobian, const var* x, std::ostream* out) const {
    const size_t size = num_params_r();
    auto& arena = stan::math::ChainableStack::instance_->memalloc_;
    auto** operands = arena.alloc_array<stan::math::vari*>(size);
    double *point = arena.alloc_array<double>(size), *gradient = arena.alloc_array<double>(size);
    for (size_t i = 0; i < size; ++i) point[i] = (operands[i] = x[i].vi_)->val_;

    const double value = with_gradient(propto, jacobian, point, gradient, out);
    return stan::math::make_callback_var(value, [=](const auto& result) {
      for (size_t i = 0; i < size; ++i) operands[i]->adj_ += result.adj_ * gradient[i];
    });
  }

  // As in a compiled program, a block that throws leaves NaN in its own columns and later ones.
  void write(stan::rng_t& rng, const double* x, Block wanted, double* row, std::ostream* out) const {
    const Turn turn(*this, out);
    // stanli has a generator of its own. Seeded from Stan's, it differs from chain to chain.
    if (wanted == generated && !rng_) rng_ = stanli_.bs_rng_construct(stan::rng_t(rng)(), nullptr);
    const auto attempt = [&](void* model, Block block, std::string& message) {
      char* error = nullptr;
      if (!stanli_.bs_param_constrain(model, block > parameters, block > transformed, x, row, rng_,
                                      &error))
        return true;
      message = stanli_.take(error);
      return false;
    };
    std::string message, later;
    if (attempt(models_.main(), wanted, message)) return;
    messages = nullptr;
    // stanli runs all of a model's blocks, so the one that threw may not have been wanted.
    int block = std::min<int>(wanted, models_.last() - 1);
    for (; block >= parameters; --block) {
      if (attempt(models_.writer(Block(block)), Block(block), later)) break;
      message = later;
    }
    if (block == wanted) return;
    std::fill(row + (block < 0 ? 0 : columns_[block].size()), row + columns_[wanted].size(), NAN);
    throw_as_stan(message, "write_array");
  }

  // The last column of each gives its sizes. One of size zero has no columns, and is left out.
  std::vector<std::pair<std::string, Sizes>> variables(Block block) const {
    std::vector<std::pair<std::string, Sizes>> found;
    const Names& columns = columns_[block];
    const auto base = [&](size_t i) { return columns[i].substr(0, columns[i].find('.')); };
    for (size_t i = 0; i < columns.size(); ++i) {
      if (i + 1 < columns.size() && base(i + 1) == base(i)) continue;
      const Names parts = split(columns[i], '.');
      found.emplace_back(parts[0], Sizes());
      for (size_t j = 1; j < parts.size(); ++j) found.back().second.push_back(std::stoul(parts[j]));
    }
    return found;
  }

  Reals values_in(const stan::io::var_context& given) const {
    Reals values;
    for (const auto& [name, sizes] : variables(parameters)) {
      given.validate_dims("parameter initialization", name, "double", sizes);
      for (double value : given.vals_r(name)) values.push_back(value);
    }
    return values;
  }

  template <typename Values, typename Point>
  void unconstrain(const Values& values, Point& x) const {
    const Turn turn(*this, nullptr);
    if (static_cast<size_t>(values.size()) < columns_[parameters].size())
      throw std::invalid_argument("too few values for the parameters");
    x.resize(num_params_r());
    char* error = nullptr;
    if (stanli_.bs_param_unconstrain(models_.main(), values.data(), x.data(), &error))
      throw std::domain_error("Exception: " + stanli_.take(error));
  }

  Models& models_;
  const Stanli& stanli_;
  Names columns_[3];
  mutable void* rng_ = nullptr;
  mutable std::mutex mutex_;
};

}  // namespace interpreter
