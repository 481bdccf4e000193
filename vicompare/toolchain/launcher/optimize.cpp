// Finding a mode, and Laplace draws around one.
#include <stan/services/optimize/bfgs.hpp>
#include <stan/services/optimize/laplace_sample.hpp>
#include <stan/services/optimize/lbfgs.hpp>
#include <stan/services/optimize/newton.hpp>

#include "run.hpp"

namespace launcher {
namespace {

template <bool jacobian>
int find_mode(Run& run) {
  namespace service = stan::services::optimize;
  const Argument& algorithm = run.settings["algorithm"].chosen();
  const Context init = read_context(run.init_file);

#define START run.model, *init, run.seed, run.id, run.init_radius
#define TOLERANCES                                                                        \
  algorithm.real("init_alpha"), algorithm.real("tol_obj"), algorithm.real("tol_rel_obj"), \
      algorithm.real("tol_grad"), algorithm.real("tol_rel_grad"), algorithm.real("tol_param")
#define ITERATIONS run.settings.count("iter"), run.settings.flag("save_iterations")
#define WRITERS run.interrupt, run.logger, run.discard, run.output

  if (algorithm.name == "newton") return service::newton<Model, jacobian>(START, ITERATIONS, WRITERS);
  if (algorithm.name == "bfgs")
    return service::bfgs<Model, jacobian>(START, TOLERANCES, ITERATIONS, run.refresh, WRITERS);
  return service::lbfgs<Model, jacobian>(START, algorithm.count("history_size"), TOLERANCES,
                                         ITERATIONS, run.refresh, WRITERS);
}

}  // namespace

int optimize(Run& run) {
  if (!run.diagnostic_file.empty()) throw std::invalid_argument("optimize has no diagnostic_file");
  return run.settings.flag("jacobian") ? find_mode<true>(run) : find_mode<false>(run);
}

int laplace(Run& run) {
  if (!run.init_file.empty()) throw std::invalid_argument("laplace takes a mode, not init");
  const Argument& s = run.settings;
  const Eigen::VectorXd last = read_draws(run.model, s.text("mode")).bottomRows(1).transpose();
  Eigen::VectorXd mode;
  run.model.unconstrain_array(last, mode, &std::cout);
  JsonWriter hessian = open_json(run.diagnostic_file, run.digits);

#define ARGUMENTS                                                                         \
  run.model, mode, s.count("draws"), s.flag("calculate_lp"), run.seed, run.refresh,       \
      run.interrupt, run.logger, run.output, hessian

  return s.flag("jacobian") ? stan::services::laplace_sample<true>(ARGUMENTS)
                            : stan::services::laplace_sample<false>(ARGUMENTS);
}

}  // namespace launcher
