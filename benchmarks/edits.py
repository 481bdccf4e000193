"""Edits of a program or its data: rewrites, and changes of a known size."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import root


@dataclass(frozen=True)
class Subject:
    rows: tuple[str, ...] = ()  # the data with an entry for each observation
    rewrites: tuple[tuple[str, str], ...] = ()  # to or from a loop, and renamed locals
    free: str = ""  # a parameter declared as `real NAME;`
    along: str = ""  # the data that it multiplies in the mean of y, or "1", under a vague prior


def _looped(statement, index, count, *arrays):
    one = re.sub(rf"\b({'|'.join(arrays)})\b", rf"\1[{index}]", statement).replace(".*", "*")
    return statement, f"for ({index} in 1:{count}) {one}"


_MIXTURE = Subject(("y",), (("terms", "parts"), ("log_theta", "log_shares")))
SUBJECTS = {
    "bernoulli": Subject(("y",), (_looped("y ~ bernoulli(theta);", "n", "N", "y"),)),
    "correlated_gaussian": Subject(
        rewrites=(
            (
                "x ~ multi_normal([0, 0], [[1, rho], [rho, 1]]);",
                "x[1] ~ normal(0, 1);\n  x[2] ~ normal(rho * x[1], sqrt(1 - rho^2));",
            ),
        )
    ),
    "skew_normal": Subject(
        rewrites=(
            (
                "x ~ skew_normal(0, 1, 10);",
                "x ~ normal(0, 1);\n  target += normal_lcdf(10 * x | 0, 1);",
            ),
        ),
        free="x",
    ),
    "normal_gamma": Subject(
        ("y",), (_looped("y ~ normal(mu, inv_sqrt(tau));", "n", "N", "y"),), "mu", "1"
    ),
    "normal_inverse_gamma": Subject(
        ("x",), (_looped("x ~ normal(m, sqrt(s));", "n", "N", "x"),), "m"
    ),
    "mixture": _MIXTURE,
    "spending": _MIXTURE,
    "eight_schools": Subject(
        (), (_looped("y ~ normal(theta, sigma);", "j", "J", "y", "theta", "sigma"),), "mu"
    ),
    "clinics": Subject((), (_looped("z ~ std_normal();", "j", "J", "z"),), "mu"),
    "intercepts": Subject(
        ("group", "x", "y"),
        (_looped("alpha ~ normal(mu + gamma * u, tau);", "j", "J", "alpha", "u"),),
        "beta",
        "x",
    ),
    "slopes": Subject(
        ("group", "x", "y"),
        (_looped("z_beta ~ std_normal();", "j", "J", "z_beta"),),
        "mu_alpha",
        "1",
    ),
    "correlated": Subject(
        ("group", "x", "y"),
        (("to_vector(z) ~ std_normal();", "for (j in 1:J) col(z, j) ~ std_normal();"),),
    ),
}
_DISCRETE = ("bernoulli", "binomial_logit")


@dataclass(frozen=True)
class Version:
    code: str
    data: dict = field(default_factory=dict)

    def adding(self, block, line):
        """At the end of a block, which is made if there is none."""
        code = self.code
        if f"\n{block} {{" not in code:
            before = "\nmodel {" if block == "transformed parameters" else None
            empty = f"\n{block} {{\n}}"
            code = code.replace(before, empty + before) if before else code + empty
        end = code.index("\n}", code.index(f"\n{block} {{"))
        return replace(self, code=f"{code[:end]}\n  {line}{code[end:]}")

    def replacing(self, old, new):
        assert old in self.code, old
        return replace(self, code=self.code.replace(old, new))


def rewritten(version, subject, rng):
    """A random mix of the rewrites that keep the posterior, and never none."""

    def as_target(match):
        if rng.random() < 0.5:
            return match[0]
        lead, left, family, arguments = match.groups()
        ending = "lpmf" if family in _DISCRETE else "lpdf"
        return f"{lead}target += {family}_{ending}({left}{arguments and ' | '}{arguments});"

    new = version
    while new == version:
        for old, other in subject.rewrites:
            new = new.replacing(old, other) if rng.random() < 0.5 else new
        code = re.sub(r"(?m)^( +(?:for \(.*?\) )?)(.+?) ~ (\w+)\((.*)\);", as_target, new.code)
        new = replace(new, code=code)
        if subject.rows and rng.random() < 0.5:
            order = rng.permutation(len(version.data[subject.rows[0]]))
            rows = {name: [version.data[name][row] for row in order] for name in subject.rows}
            new = replace(new, data=version.data | rows)
    return new


def tilted(version, draws, shift=0.0, factor=1.0, correlation=0.0):
    """With a term in the model that moves the first of these variables, or their correlation.

    Its coefficients are solved on `draws`, of a long run, so that the other moments of these
    variables stay. It is bounded, which keeps the posterior proper. None if there are none.
    """
    values = np.column_stack(list(draws.values()))
    mean, sd = values.mean(axis=0), values.std(axis=0)
    z, count = (values - mean) / sd, len(draws)
    pairs = [(i, j) for i in range(count) for j in range(i, count)]

    def moments(z):
        return np.column_stack([z, *(z[:, i] * z[:, j] for i, j in pairs)])

    terms, wanted = moments(z.clip(-3, 3)), moments(z).mean(axis=0)
    wanted[0], wanted[count] = shift, factor**2 + shift**2
    if correlation:
        wanted[count + 1] -= np.copysign(correlation, wanted[count + 1])

    def gaps(coefficients):
        logs = terms @ coefficients
        return np.average(moments(z), 0, np.exp(logs - logs.max())) - wanted

    if not (found := root(gaps, np.zeros(len(wanted)))).success:
        return None
    texts = [
        f"fmin(fmax(({name} - ({m:.8g})) / {s:.8g}, -3), 3)"
        for name, m, s in zip(draws, mean, sd, strict=True)
    ]
    texts += [f"{texts[i]} * {texts[j]}" for i, j in pairs]
    total = " + ".join(f"({c:.6g}) * {text}" for c, text in zip(found.x, texts, strict=True))
    return version.adding("model", f"target += {total};")


def with_moved_data(version, subject, distance):
    """With the observations that move the free parameter so far."""
    moved = version.data["y"] + distance * np.asarray(version.data.get(subject.along, 1))
    return replace(version, data=version.data | {"y": moved.tolist()})


def with_derived(version, name):
    """With a transformed parameter and a generated quantity, for `wrongly_derived` to spoil."""
    version = version.adding("transformed parameters", f"real doubled = 2 * {name};")
    return version.adding("generated quantities", f"real halved = 0.5 * {name};")


def wrongly_derived(version, name, draws, rng):
    """One of them is shifted by 0.3 sd, or stretched or shrunk by 25% about its mean."""
    start = rng.choice(["doubled = 2 * ", "halved = 0.5 * "])
    mean, sd, sign = draws.mean(), draws.std(), rng.choice([-1, 1])
    shifted = f"({name} + ({0.3 * sd * sign:.8g}))"
    scaled = f"({mean:.8g} + {1 + 0.25 * sign} * ({name} - ({mean:.8g})))"
    return version.replacing(start + name, start + rng.choice([shifted, scaled]))


def bounded(version, name, lower):
    return version.replacing(f"  real {name};", f"  real<lower={lower:.6g}> {name};")


def folded(version, name, draws, rng):
    """The program sees `name` reflected about a point, so its posterior gains a mirror image.

    The point is clear of the draws and among Stan's cold starts. None if there is no such point.
    """
    sign = np.sign(draws.mean())
    edge = min((sign * draws).min() - draws.std() / 2, 1.2)
    if edge < -1.2:
        return None
    about = sign * rng.uniform(-1.2, edge)
    head, tail = version.code.split(f"  real {name};")
    seen = f"({about:.4f} + ({sign}) * abs({name} - ({about:.4f})))"
    return replace(version, code=f"{head}  real {name};" + re.sub(rf"\b{name}\b", seen, tail))
