#include <stan/services/experimental/advi/fullrank.hpp>
#include <stan/services/experimental/advi/meanfield.hpp>

#include "run.hpp"

int launcher::variational(Run& run) {
  namespace advi = stan::services::experimental::advi;
  const Argument& s = run.settings;
  CsvWriter diagnostics(run.diagnostic_file, run.digits);
  const auto service =
      s.text("algorithm") == "fullrank" ? advi::fullrank<Model> : advi::meanfield<Model>;
  return service(run.model, *read_context(run.init_file), run.seed, run.id, run.init_radius,
                 s.count("grad_samples"), s.count("elbo_samples"), s.count("iter"),
                 s.real("tol_rel_obj"), s.real("eta"), s["adapt"].flag("engaged"),
                 s["adapt"].count("iter"), s.count("eval_elbo"), s.count("output_samples"),
                 run.interrupt, run.logger, run.discard, run.output, diagnostics);
}
