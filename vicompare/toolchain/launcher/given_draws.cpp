// The log density, and the generated quantities, at points that are read from a file.
#include <stan/model/log_prob_grad.hpp>
#include <stan/services/sample/standalone_gqs.hpp>

#include "run.hpp"

namespace launcher {
namespace {

// `params_r` is one point, or an array of them. Stan stores it with the first index fastest.
Eigen::MatrixXd read_unconstrained(const Model& model, const std::string& path) {
  const Context file = read_context(path);
  const std::vector<double> values = file->vals_r("params_r");
  const std::vector<size_t> sizes = file->dims_r("params_r");
  const size_t size = model.num_params_r();
  if (values.empty() || sizes.size() > 2 || (sizes.empty() ? 1 : sizes.back()) != size)
    throw std::invalid_argument(path + " needs `params_r`, with " + std::to_string(size) +
                                " values for each point");
  return Eigen::MatrixXd::Map(values.data(), values.size() / size, size);
}

Eigen::MatrixXd read_constrained(const Model& model, const std::string& path) {
  Eigen::VectorXd point;
  if (path != without_extension(path) + ".csv") {
    model.transform_inits(*read_context(path), point, &std::cout);
    return point.transpose();
  }
  const Eigen::MatrixXd draws = read_draws(model, path);
  Eigen::MatrixXd points(draws.rows(), model.num_params_r());
  for (Eigen::Index i = 0; i < draws.rows(); ++i) {
    model.unconstrain_array(draws.row(i).transpose(), point, &std::cout);
    points.row(i) = point;
  }
  return points;
}

}  // namespace

Eigen::MatrixXd read_draws(const Model& model, const std::string& path) {
  std::vector<std::string> names;
  model.constrained_param_names(names, false, false);
  std::ifstream file(path);
  std::string header;
  std::vector<double> values;
  for (std::string line; std::getline(file, line);) {
    if (line.empty() || line[0] == '#') continue;
    if (header.empty()) {
      header = line;
      continue;
    }
    std::istringstream columns(header), cells(line);
    size_t found = 0;
    for (std::string column, cell; found < names.size();) {
      if (!std::getline(columns, column, ',') || !std::getline(cells, cell, ','))
        throw std::invalid_argument(path + " lacks the parameter " + names[found]);
      if (column != names[found]) continue;
      values.push_back(std::strtod(cell.c_str(), nullptr));
      ++found;
    }
  }
  if (values.empty()) throw std::invalid_argument(path + " is not a Stan CSV file with draws");
  return Eigen::MatrixXd::Map(values.data(), names.size(), values.size() / names.size()).transpose();
}

int log_prob(Run& run) {
  const std::string& unconstrained = run.settings.text("unconstrained_params");
  const std::string& constrained = run.settings.text("constrained_params");
  if (unconstrained.empty() == constrained.empty())
    throw std::invalid_argument("log_prob needs either unconstrained_params or constrained_params");
  const Eigen::MatrixXd points = constrained.empty() ? read_unconstrained(run.model, unconstrained)
                                                     : read_constrained(run.model, constrained);
  std::vector<std::string> coordinates, header{"lp__"};
  run.model.unconstrained_param_names(coordinates, false, false);
  for (const std::string& name : coordinates) header.push_back("g_" + name);
  run.output(header);

  using stan::model::log_prob_grad;
  Eigen::VectorXd point, gradient, row(header.size());
  for (Eigen::Index i = 0; i < points.rows(); ++i) {
    point = points.row(i);
    row[0] = run.settings.flag("jacobian")
                 ? log_prob_grad<true, true>(run.model, point, gradient, &std::cout)
                 : log_prob_grad<true, false>(run.model, point, gradient, &std::cout);
    row.tail(gradient.size()) = gradient;
    run.output(row);
  }
  return stan::services::error_codes::OK;
}

int generate_quantities(Run& run) {
  const Eigen::MatrixXd draws = read_draws(run.model, run.settings.text("fitted_params"));
  return stan::services::standalone_generate(run.model, draws, run.seed, run.interrupt, run.logger,
                                             run.output);
}

}  // namespace launcher
