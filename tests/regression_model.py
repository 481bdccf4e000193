"""stan_models/regression.stan with simulated data, and its exact answers."""

import numpy as np
from scipy import stats

from tests.support import MODELS

PREDICTIVE = {"log_lik": "log_lik", "observed": "y", "replicates": "y_rep"}


def regression(count=30, rho=0.5, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], count)
    y = x @ [1, -0.5] + rng.normal(size=count)
    return {
        "model": MODELS / "regression.stan",
        "data": {"N": count, "X": x.tolist(), "y": y.tolist()},
    }


def posterior(x, y):
    covariance = np.linalg.inv(np.eye(2) + x.T @ x)
    return covariance @ x.T @ y, covariance


def exact_loo(data):
    """Each observation's log density given the others."""
    x, y, found = np.array(data["X"]), np.array(data["y"]), []
    for n in range(len(y)):
        mean, covariance = posterior(np.delete(x, n, 0), np.delete(y, n))
        found.append(stats.norm.logpdf(y[n], x[n] @ mean, np.sqrt(1 + x[n] @ covariance @ x[n])))
    return np.array(found)


def loo_error(data, effective_draws):
    """Of the total, by the delta method: it is about the mean over draws of one function."""
    x, y = np.array(data["X"]), np.array(data["y"])
    draws = np.random.default_rng(0).multivariate_normal(*posterior(x, y), 100_000)
    ratios = np.exp(-stats.norm.logpdf(y, draws @ x.T))
    return (ratios / ratios.mean(axis=0)).sum(axis=1).std() / np.sqrt(effective_draws)
