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

// The last row of the optimiser's CSV, on the unconstrained scale.
Eigen::VectorXd read_mode(const Model& model, const std::string& path) {
  std::ifstream file(path);
  std::string header, row;
  for (std::string line; std::getline(file, line);)
    if (!line.empty() && line[0] != '#') (header.empty() ? header : row) = line;

  std::vector<std::string> names;
  model.constrained_param_names(names, false, false);
  Eigen::VectorXd constrained(names.size()), unconstrained;
  std::istringstream columns(header), cells(row);
  size_t found = 0;
  for (std::string column, cell; std::getline(columns, column, ',') && std::getline(cells, cell, ',');)
    if (found < names.size() && column == names[found])
      constrained[found++] = std::strtod(cell.c_str(), nullptr);
  if (found < names.size())
    throw std::invalid_argument("mode=" + path + " is not a Stan CSV file with this model's mode");
  model.unconstrain_array(constrained, unconstrained, &std::cout);
  return unconstrained;
}

}  // namespace

int optimize(Run& run) {
  if (!run.diagnostic_file.empty()) throw std::invalid_argument("optimize has no diagnostic_file");
  return run.settings.flag("jacobian") ? find_mode<true>(run) : find_mode<false>(run);
}

int laplace(Run& run) {
  if (!run.init_file.empty()) throw std::invalid_argument("laplace takes a mode, not init");
  const Argument& s = run.settings;
  const Eigen::VectorXd mode = read_mode(run.model, s.text("mode"));
  JsonWriter hessian = open_json(run.diagnostic_file, run.digits);

#define ARGUMENTS                                                                         \
  run.model, mode, s.count("draws"), s.flag("calculate_lp"), run.seed, run.refresh,       \
      run.interrupt, run.logger, run.output, hessian

  return s.flag("jacobian") ? stan::services::laplace_sample<true>(ARGUMENTS)
                            : stan::services::laplace_sample<false>(ARGUMENTS);
}

}  // namespace launcher
