#include <stan/services/sample/hmc_nuts_dense_e.hpp>
#include <stan/services/sample/hmc_nuts_dense_e_adapt.hpp>
#include <stan/services/sample/hmc_nuts_diag_e.hpp>
#include <stan/services/sample/hmc_nuts_diag_e_adapt.hpp>
#include <stan/services/sample/hmc_nuts_unit_e.hpp>
#include <stan/services/sample/hmc_nuts_unit_e_adapt.hpp>

#include "run.hpp"

int launcher::sample(Run& run) {
  namespace nuts = stan::services::sample;
  namespace util = stan::services::util;
  const Argument& hmc = run.settings["algorithm"]["hmc"];
  const Argument& adapt = run.settings["adapt"];
  const std::string& metric = hmc.text("metric");
  const std::string& metric_file = hmc.text("metric_file");
  const bool adapting = adapt.flag("engaged");
  const int warmup = run.settings.count("num_warmup"), draws = run.settings.count("num_samples");
  if (metric == "unit_e" && !metric_file.empty())
    throw std::invalid_argument("metric=unit_e takes no metric_file");
  if (adapting && warmup == 0) throw std::invalid_argument("adaptation needs num_warmup above 0");
  if (!adapting && adapt.flag("save_metric"))
    throw std::invalid_argument("save_metric needs adaptation");

  const Context init = read_context(run.init_file);
  const size_t size = run.model.num_params_r();
  Context inverse = read_context(metric_file);
  if (metric_file.empty() && metric != "unit_e")
    inverse = std::make_shared<stan::io::array_var_context>(
        metric == "diag_e" ? util::create_unit_e_diag_inv_metric(size)
                           : util::create_unit_e_dense_inv_metric(size));
  CsvWriter diagnostics(run.diagnostic_file, run.digits);
  JsonWriter adapted = open_json(
      adapt.flag("save_metric") ? without_extension(run.output_file) + "_metric.json" : "",
      run.digits);

  // The six services share these runs of arguments.
#define SAMPLING                                                                           \
  run.seed, run.id, run.init_radius, warmup, draws, int(run.settings.count("thin")),       \
      run.settings.flag("save_warmup"), run.refresh, hmc.real("stepsize"),                 \
      hmc.real("stepsize_jitter"), int(hmc["engine"]["nuts"].count("max_depth"))
#define STEP_SIZE adapt.real("delta"), adapt.real("gamma"), adapt.real("kappa"), adapt.real("t0")
#define WINDOWS adapt.count("init_buffer"), adapt.count("term_buffer"), adapt.count("window")
#define WRITERS run.interrupt, run.logger, run.discard, run.output, diagnostics

  Model& model = run.model;
  if (metric == "unit_e")
    return adapting ? nuts::hmc_nuts_unit_e_adapt(model, *init, SAMPLING, STEP_SIZE, WRITERS, adapted)
                    : nuts::hmc_nuts_unit_e(model, *init, SAMPLING, WRITERS);
  if (metric == "diag_e")
    return adapting ? nuts::hmc_nuts_diag_e_adapt(model, *init, *inverse, SAMPLING, STEP_SIZE,
                                                  WINDOWS, WRITERS, adapted)
                    : nuts::hmc_nuts_diag_e(model, *init, *inverse, SAMPLING, WRITERS);
  return adapting ? nuts::hmc_nuts_dense_e_adapt(model, *init, *inverse, SAMPLING, STEP_SIZE,
                                                 WINDOWS, WRITERS, adapted)
                  : nuts::hmc_nuts_dense_e(model, *init, *inverse, SAMPLING, WRITERS);
}
