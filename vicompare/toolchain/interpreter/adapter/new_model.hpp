// What stanc would generate: the function from which `main` gets its model.
#pragma once

#include "adapter.hpp"
#include "direct_gradient.hpp"

namespace interpreter {

// Threads save nothing on a gradient that is quicker than this.
constexpr long long worth_threads_nanoseconds = 1000000;

// Meets whatever would make the interpreter give up, before any fit has begun.
[[noreturn]] inline void try_out(const Adapter& model, Models& models) {
  const auto attempt = [](const auto& call) {
    try {
      call();
    } catch (const std::exception&) {  // the program's own
    }
  };
  stan::rng_t rng = stan::services::util::create_rng(1, 1);
  Eigen::VectorXd x = Eigen::VectorXd::LinSpaced(model.num_params_r(), 0.1, 0.3), row;
  Eigen::Matrix<stan::math::var, -1, 1> tracked = x;
  attempt([&] { model.write_array(rng, x, row, true, true, nullptr); });
  attempt([&] { model.log_prob_propto_jacobian(tracked, nullptr); });
  if (models.serial()) {
    long long quickest = worth_threads_nanoseconds;
    for (int round = 0; round < 3; ++round) {
      const long long started = launcher::cpu_nanoseconds(CLOCK_THREAD_CPUTIME_ID);
      attempt([&] { model.log_prob_propto_jacobian(tracked, nullptr); });
      quickest = std::min(quickest, launcher::cpu_nanoseconds(CLOCK_THREAD_CPUTIME_ID) - started);
    }
    if (quickest == worth_threads_nanoseconds)
      give_up("its `reduce_sum` would stay on one thread");
  }
  attempt([&] { model.log_prob_jacobian(x, nullptr); });
  models.forget();
  attempt([&] { model.log_prob_propto(tracked, nullptr); });
  attempt([&] { model.log_prob(x, nullptr); });
  std::_Exit(0);
}

}  // namespace interpreter

stan::model::model_base& new_model(stan::io::var_context& data, unsigned int seed,
                                   std::ostream* out) {
  auto& models = *new interpreter::Models(data, seed, out);
  auto& model = *new interpreter::Adapter(models);
  if (std::getenv("VICOMPARE_TRIAL")) interpreter::try_out(model, models);
  launcher::direct_gradient = [&model](const double* point, double* gradient, std::ostream* out) {
    return model.with_gradient(true, true, point, gradient, out);
  };
  return model;
}
