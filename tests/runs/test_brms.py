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
FIXED_EFFECTS = """
draws <- fixef(fit, summary = FALSE)
chains <- brm(model, data, empty = TRUE)
system("vicompare run model.yaml --export quick{sooner}")
chains$fit <- rstan::read_stan_csv(Sys.glob("reports/model/export/quick-*.csv"))
chains <- rename_pars(chains)
summary(chains)
errors <- posterior::summarise_draws(
  as_draws_array(chains, paste0("^bs?_"), regex = TRUE), "mean", "sd", "mcse_mean"
)
stopifnot(nrow(errors) == ncol(draws), posterior::ndraws(posterior::as_draws(fit$fit)) == 4000)
write.csv(cbind(errors, ours = colMeans(draws), theirs = fixef(chains)[, "Estimate"]), "fixef.csv")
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
    script = "\n".join(lines) + FIXED_EFFECTS.format(sooner=SOONER)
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

    worth = int(re.search(r"draws, worth\s+([\d,]+)", done.stdout)[1].replace(",", ""))
    table = pandas.read_csv(tmp_path / "fixef.csv")
    error = (table.mcse_mean**2 + table.sd**2 / worth) ** 0.5
    assert (abs(table.ours - table.theirs) < Z * error).all(), table
    # A column in the wrong place would be wrong in both, so one is held to the run's own summary.
    results = Run(None, tmp_path / "reports" / "model")
    first = "b_Intercept[1]" if name == "inhaler" else "b_Intercept"
    assert table.theirs[0] == pytest.approx(results.row("quick", first).mean)
