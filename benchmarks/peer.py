"""The script that a user would write instead: peer.py EXECUTABLE DATA FOLDER

Five fits in a row through cmdstanpy, an ArviZ summary of each, and one plot.
"""

import sys
from pathlib import Path

import arviz_base
import arviz_stats
import cmdstanpy
import matplotlib.pyplot as plt

executable, data, folder = sys.argv[1:]
model = cmdstanpy.CmdStanModel(exe_file=executable)
shared = {"data": data, "seed": 123}
advi = shared | {"draws": 4000, "require_converged": False}
mcmc = model.sample(**shared, show_progress=False)
fits = {
    "meanfield": model.variational(**advi, algorithm="meanfield").stan_variables(mean=False),
    "fullrank": model.variational(**advi, algorithm="fullrank").stan_variables(mean=False),
    "pathfinder": model.pathfinder(**shared, draws=4000).stan_variables(),
    "laplace": model.laplace_sample(**shared, draws=4000).stan_variables(),
}
posteriors = {"mcmc": {k: v.reshape(4, -1, *v.shape[1:]) for k, v in mcmc.stan_variables().items()}}
posteriors |= {name: {k: v[None] for k, v in fit.items()} for name, fit in fits.items()}
for name, posterior in posteriors.items():
    print(name, arviz_stats.summary(arviz_base.from_dict({"posterior": posterior})), sep="\n")
    plt.hist(next(iter(posterior.values())).ravel(), 50, density=True, histtype="step", label=name)
plt.legend()
plt.savefig(Path(folder, "peer.png"))
