// What every method is handed: the model, the arguments and somewhere to write.
#pragma once

#include <stan/callbacks/interrupt.hpp>
#include <stan/callbacks/json_writer.hpp>
#include <stan/callbacks/stream_logger.hpp>
#include <stan/model/model_base.hpp>

#include "arguments.hpp"
#include "csv_writer.hpp"
#include "leapfrog_gradient.hpp"

namespace launcher {

using Model = stan::model::model_base;
using Context = std::shared_ptr<stan::io::var_context>;
using JsonWriter = stan::callbacks::json_writer<std::ofstream>;

struct Run {
  Model& model;
  const Argument& settings;  // of the chosen method
  unsigned int seed, id;
  int refresh, digits;
  double init_radius;
  std::string init_file, output_file, diagnostic_file;
  stan::callbacks::writer& output;
  stan::callbacks::logger& logger;
  stan::callbacks::interrupt interrupt{};
  stan::callbacks::writer discard{};
};

// An empty path gives an empty context, or a writer that discards.
Context read_context(const std::string& path);
JsonWriter open_json(const std::string& path, int digits);
// The parameters in a Stan CSV file, with a row for each draw.
Eigen::MatrixXd read_draws(const Model& model, const std::string& path);
std::string without_extension(const std::string& path);

int sample(Run& run);
int variational(Run& run);
int pathfinder(Run& run);
int optimize(Run& run);
int laplace(Run& run);
int log_prob(Run& run);
int generate_quantities(Run& run);

}  // namespace launcher
