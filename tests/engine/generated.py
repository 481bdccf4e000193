"""Small programs with loops, indexing and stored constants, each with its log density in NumPy."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

GROUPS = 3
_PROGRAM = """
data {{ int N; vector[N] y; vector[N] x; matrix[N, 1] X; array[N] int g; }}
parameters {{ vector[1] b; real s; vector[3] a; }}
{opening}
  vector[N] centre{centre_start};
  vector[N] noise{noise_start};
  {loops}
{between}
  {likelihood}
  a ~ normal(0, 2);
}}
"""

# Each is the statement for row n, and the same for all rows, from the data d and parameters p.
_CENTRES = [
    ("centre[n] = X[n] * b;", lambda d, p: d["X"] @ p["b"]),
    ("centre[n] = a[g[n]] + b[1] * x[n];", lambda d, p: p["a"][d["g"] - 1] + p["b"] * d["x"]),
    ("centre[n] = b[1];", lambda d, p: p["b"] + 0 * d["x"]),
    ("centre[n] = 0.5; centre[n] += a[g[n]];", lambda d, p: 0.5 + p["a"][d["g"] - 1]),
    ("centre[N + 1 - n] = b[1] * x[n];", lambda d, p: (p["b"] * d["x"])[::-1]),
    (
        "centre[n] = x[n] > 0 ? a[1] : 2;",
        lambda d, p: np.where(d["x"] > 0, p["a"][0], 2),
    ),
    (
        "if (n == 1) centre[n] = a[2]; else centre[n] = centre[n - 1] + b[1] / N;",
        lambda d, p: p["a"][1] + p["b"] * np.arange(d["N"]) / d["N"],
    ),
    (
        "centre[n] = 0; for (k in 1:3) centre[n] += a[k] * x[n] / k;",
        lambda d, p: (p["a"] / [1, 2, 3]).sum() * d["x"],
    ),
]
_NOISES = [
    ("noise[n] = exp(s);", lambda d, p: np.exp(p["s"]) + 0 * d["x"]),
    ("noise[n] = 1.5;", lambda d, p: 1.5 + 0 * d["x"]),
    ("noise[n] = exp(s + x[n] / 4);", lambda d, p: np.exp(p["s"] + d["x"] / 4)),
    ("noise[n] = sqrt(1 + square(s));", lambda d, p: np.hypot(1, p["s"]) + 0 * d["x"]),
    ("noise[n] = exp(a[g[n]] / 2);", lambda d, p: np.exp(p["a"][d["g"] - 1] / 2)),
    (
        "noise[n] = 2; if (g[n] == 1) noise[n] = exp(s);",
        lambda d, p: np.where(d["g"] == 1, np.exp(p["s"]), 2),
    ),
]
_LIKELIHOODS = [
    ("y ~ normal(centre, noise);", stats.norm.logpdf),
    ("for (n in 1:N) y[n] ~ normal(centre[n], noise[n]);", stats.norm.logpdf),
    ("target += student_t_lpdf(y | 4, centre, noise);", lambda y, *at: stats.t.logpdf(y, 4, *at)),
    ("for (n in 1:N) target += logistic_lpdf(y[n] | centre[n], noise[n]);", stats.logistic.logpdf),
]
_STARTS = ["", " = rep_vector(1, N)", " = x"]


@dataclass(frozen=True)
class Generated:
    code: str
    data: dict
    parts: tuple

    def log_density(self, point):
        """With its constants."""
        data = {name: np.array(value) for name, value in self.data.items()}
        values = {"b": point[:1], "s": point[1], "a": point[2:]}
        centre, noise, likelihood = self.parts
        rows = likelihood(data["y"], centre(data, values), noise(data, values))
        return rows.sum() + stats.norm.logpdf(values["a"], 0, 2).sum()


def generate(seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    texts, parts = zip(pick(_CENTRES), pick(_NOISES), pick(_LIKELIHOODS), strict=True)
    bodies = pick([[f"{texts[0]} {texts[1]}"], [f"{texts[1]} {texts[0]}"], texts[:2]])
    opening, between = pick([("transformed parameters {", "} model {"), ("model {", "")])
    code = _PROGRAM.format(
        opening=opening,
        between=between,
        centre_start=pick(_STARTS),
        noise_start=pick(_STARTS),
        loops=" ".join(f"for (n in 1:N) {{ {body} }}" for body in bodies),
        likelihood=texts[2],
    )
    size = round(5 * 100 ** rng.uniform())
    data = {name: rng.normal(size=size) for name in ("y", "x")}
    data |= {"X": rng.normal(size=(size, 1)), "g": rng.integers(1, GROUPS + 1, size)}
    return Generated(code, {"N": size} | {name: v.tolist() for name, v in data.items()}, parts)
