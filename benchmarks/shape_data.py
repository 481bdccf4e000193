"""Simulated data for the programs in shapes/. Group-level sds are small beside the noise."""

import numpy as np


def _coins(rng, logits):
    return (rng.random(logits.shape) < 1 / (1 + np.exp(-logits))).astype(int)


def _uneven_groups(rng, count):
    """From 1 to 100 observations each, most of them few."""
    sizes = np.clip(np.round(rng.lognormal(1.7, 1.1, count)), 1, 100).astype(int)
    sizes[:2] = 1, 100
    return np.repeat(np.arange(count), sizes)


def intercepts(rng, groups=85):
    group, u = _uneven_groups(rng, groups), rng.normal(0, 0.4, groups)
    alpha, x = rng.normal(1.5 + 0.7 * u, 0.2), _coins(rng, np.full(len(group), -1.5))
    y = rng.normal(alpha[group] - 0.7 * x, 0.75)
    return {"N": len(y), "J": groups, "group": group + 1, "u": u, "x": x, "y": y}


def slopes(rng, groups=85):
    group = _uneven_groups(rng, groups)
    x = _coins(rng, np.full(len(group), -1.5))  # zero throughout many of the small groups
    alpha, beta = rng.normal(1.5, 0.3, groups), rng.normal(-0.7, 0.25, groups)
    y = rng.normal(alpha[group] + beta[group] * x, 0.75)
    return {"N": len(y), "J": groups, "group": group + 1, "x": x, "y": y}


def correlated(rng, groups=60):
    group = np.repeat(np.arange(groups), 10)
    z, x = rng.normal(size=(2, groups)), rng.normal(size=len(group))
    alpha, beta = 2 + 0.4 * z[0], 0.5 + 0.25 * (0.4 * z[0] + np.sqrt(0.84) * z[1])
    y = rng.normal(alpha[group] + beta[group] * x, 1)
    return {"N": len(y), "J": groups, "group": group + 1, "x": x, "y": y}


def rasch(rng, groups=1000):
    logits = rng.normal(0, 0.75, groups) - np.array([-2.7, -1, -0.2, -1.3, -2.1])[:, None]
    return {"P": groups, "I": 5, "y": _coins(rng, logits)}


def poisson_trend(rng):
    year = np.linspace(-1.7, 1.7, 40)
    powers = year[:, None] ** np.arange(1, 4)
    rate = np.exp(4.3 + powers @ [1.2, 0, -0.23] + rng.normal(0, 0.1, 40))
    return {"N": 40, "X": powers, "y": rng.poisson(rate)}


def occupancy(rng):
    z, sites, visits = rng.normal(size=(2, 50)), 20, 6
    presence, detection = -0.3 + 0.7 * z[0], -1.2 + 0.5 * (0.5 * z[0] + np.sqrt(0.75) * z[1])
    seen = _coins(rng, np.tile(detection, (visits, sites, 1))).sum(axis=0)
    seen *= _coins(rng, np.tile(presence, (sites, 1)))
    counts = {"seen_at": (seen > 0).sum(axis=0), "detections": seen.sum(axis=0)}
    return {"S": 50, "sites": sites, "visits": visits} | counts


def crossed(rng):
    rows, levels = 10_000, (4, 16, 50)
    level = np.array([rng.choice(n, rows, p=rng.dirichlet(np.full(n, 3.0))) for n in levels])
    effects = [rng.normal(0, sd, n) for sd, n in zip((0.15, 0.15, 0.25), levels, strict=True)]
    x = rng.normal(size=(rows, 1))
    logits = 0.3 - 0.4 * x[:, 0] + sum(e[i] for e, i in zip(effects, level, strict=True))
    return {"N": rows, "levels": levels, "level": level + 1, "x": x, "y": _coins(rng, logits)}


def latent_ar(rng):
    series = [rng.normal(0, 0.2 / np.sqrt(1 - 0.85**2))]
    for _ in range(299):
        series.append(rng.normal(0.85 * series[-1], 0.2))
    return {"T": 300, "y": rng.poisson(np.exp(1.2 + np.array(series)))}


def item_response(rng):
    discrimination, difficulty = rng.lognormal(0, 0.3, (20, 1)), rng.normal(0, 1, (20, 1))
    return {
        "P": 100,
        "I": 20,
        "y": _coins(rng, discrimination * (rng.normal(size=100) - difficulty)),
    }


def eight_schools(rng):
    """Not simulated: Rubin (1981)."""
    return {"J": 8, "y": [28, 8, -3, 7, -1, 1, 18, 12], "sigma": [15, 10, 16, 11, 9, 11, 10, 18]}
