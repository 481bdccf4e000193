#include <stan/services/pathfinder/multi.hpp>
#include <stan/services/pathfinder/single.hpp>

#include "run.hpp"

int launcher::pathfinder(Run& run) {
  namespace service = stan::services::pathfinder;
  const Argument& s = run.settings;
  const int paths = s.count("num_paths");
  const bool diagnose = !run.diagnostic_file.empty();

  // As in CmdStan, path 2 starts from inits_2.json if that exists, else from inits.json.
  std::vector<Context> inits;
  std::vector<JsonWriter> diagnostics;
  diagnostics.reserve(paths);
  for (int path = 0; path < paths; ++path) {
    const std::string id = std::to_string(run.id + path);
    const std::string own = without_extension(run.init_file) + "_" + id + ".json";
    inits.push_back(read_context(!run.init_file.empty() && std::ifstream(own) ? own : run.init_file));
    const std::string file = without_extension(run.diagnostic_file) + "_path_" + id + ".json";
    diagnostics.push_back(open_json(diagnose && paths > 1 ? file : run.diagnostic_file, run.digits));
  }

#define SEARCH                                                                            \
  run.seed, run.id, run.init_radius, s.count("history_size"), s.real("init_alpha"),       \
      s.real("tol_obj"), s.real("tol_rel_obj"), s.real("tol_grad"), s.real("tol_rel_grad"), \
      s.real("tol_param"), s.count("max_lbfgs_iters"), s.count("num_elbo_draws"),         \
      s.count("num_draws")

  if (paths == 1)
    return service::pathfinder_lbfgs_single(run.model, *inits[0], SEARCH, diagnose, run.refresh,
                                            run.interrupt, run.logger, run.discard, run.output,
                                            diagnostics[0], s.flag("calculate_lp"));
  std::vector<stan::callbacks::writer> discard_each(paths);
  JsonWriter unused;
  return service::pathfinder_lbfgs_multi(
      run.model, inits, SEARCH, s.count("num_psis_draws"), paths, diagnose, run.refresh,
      run.interrupt, run.logger, discard_each, discard_each, diagnostics, run.output, unused,
      s.flag("calculate_lp"), s.flag("psis_resample"));
}
