"""docs/brms.md, run in R: from a formula to vicompare, and back to brms."""

import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pandas
import pytest

from tests.support import ROOT, Run, Z
from vicompare.common.names import base_of

PAGE = (ROOT / "docs" / "brms.md").read_text()
MODELS = {
    "sleep": None,  # the page's own
    "inhaler": (
        "bf(rating ~ period + carry + treat + (1 | subject), family = cumulative())",
        "brms::inhaler",
    ),
    "spline": ("bf(accel ~ s(times))", "MASS::mcycle"),
}
# The page's run, without the minutes of compiling and of full MCMC.
SOONER = " --engine interpreted --quick --methods nested --no-report"
FIXED = ("b_Intercept", "b", "bs")  # in the order of `fixef`
FIXED_EFFECTS = """
write.csv(fixef(fit), "fixef.csv")
file.copy("reports/model/export/nested-1.csv", ".")
"""
CHAINS = f"""
stopifnot(system("vicompare run model.yaml --export quick{SOONER}") == 0)
files <- Sys.glob("reports/model/export/quick-*.csv")
chains <- brm(model, data, empty = TRUE)
chains$fit <- rstan::read_stan_csv(files)
chains <- rename_pars(chains)
summary(chains)
write.csv(fixef(chains), "chains.csv")
stopifnot(posterior::nchains(posterior::as_draws(chains$fit)) == 4)
if (requireNamespace("cmdstanr", quietly = TRUE)) {{
  theirs <- cmdstanr::as_cmdstan_fit(files)$draws("b_Intercept")
  stopifnot(all.equal(mean(theirs), fixef(chains)[1]))
}}
"""


@cache
def has_brms():
    needs = 'quit(status = !all(c("brms", "lme4", "MASS") %in% rownames(installed.packages())))'
    return shutil.which("Rscript") and not subprocess.run(["Rscript", "-e", needs]).returncode


def script_for(model):
    lines = ["options(warn = 1)"]
    for language, code in re.findall(r"```(r|sh)\n(.*?)```", PAGE, re.DOTALL):
        if language == "sh":
            code = re.sub("vicompare run.*", rf"\g<0>{SOONER}", code)
            code = re.sub(".+", r'stopifnot(system("\g<0>") == 0)', code)
        lines.append(code)
    script = "\n".join(lines) + FIXED_EFFECTS + ("" if model else CHAINS)
    for name, value in zip(("model", "data"), model or (), strict=False):
        script = re.sub(f"(?m)^{name} <- .*", f"{name} <- {value}", script, count=1)
    return script


@pytest.mark.parametrize("name", MODELS)
def test_brms_takes_the_fit_back_and_it_agrees_with_mcmc(tmp_path, name):
    if not has_brms():
        pytest.skip("it needs R with brms, lme4 and MASS")
    (tmp_path / "script.R").write_text(script_for(MODELS[name]))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["Rscript", "script.R"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    pasted = re.search(r"^fit <- brm\(.*\n.*\n.*\n", done.stdout, re.MULTILINE)[0]
    assert pasted.replace("...", "model, data") in PAGE
    assert "pathfinder(nested)" in done.stdout and "elpd_loo" in done.stdout

    # MCMC's figures are the run's own, which have been through neither the export nor R.
    rows = Run(None, tmp_path / "reports" / "model").fit("quick").variables
    theirs = [row for base in FIXED for row in rows if base_of(row.variable) == base]
    header = (tmp_path / "nested-1.csv").read_text()
    worth = int(re.search(r"vicompare_effective_draws = (\d+)", header)[1])
    for ours, row in zip(pandas.read_csv(tmp_path / "fixef.csv").Estimate, theirs, strict=True):
        assert abs(ours - row.mean) < Z * (row.mcse_mean**2 + row.sd**2 / worth) ** 0.5, row
    if not MODELS[name]:
        chains = pandas.read_csv(tmp_path / "chains.csv").Estimate
        assert list(chains) == pytest.approx([row.mean for row in theirs])
