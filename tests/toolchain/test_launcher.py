"""The launcher against a real CmdStan, through cmdstanpy alone and through our methods."""

import json
import subprocess
from pathlib import Path

import cmdstanpy
import numpy as np
import pandas
import pytest

from tests.prophet import PARAMETERS
from tests.support import problem
from vicompare.methods import load_method

INITS = {"k": 0.3, "m": 0.1, "delta": [-1.0], "sigma_obs": 0.5, "beta": [0.1, 0.0]}
SHORT = {"chains": 1, "iter_warmup": 200, "iter_sampling": 100}
TOLERANCES = {"tol_obj": 1e-9, "tol_rel_obj": 1e5, "tol_grad": 1e-6, "tol_rel_grad": 1e8}
LBFGS = TOLERANCES | {"init_alpha": 0.01, "tol_param": 1e-7, "history_size": 8}
ADVI = {"iter": 600, "grad_samples": 3, "elbo_samples": 40, "eval_elbo": 50, "tol_rel_obj": 0.005}
CALLS = [
    ("sample", {"chains": 2}),
    ("sample", SHORT | {"metric": "dense_e", "adapt_delta": 0.9, "max_treedepth": 6, "thin": 3}),
    ("sample", SHORT | {"metric": "unit_e", "inits": 0.5, "save_warmup": True, "chain_ids": [7]}),
    (
        "sample",
        SHORT
        | {"adapt_init_phase": 30, "adapt_metric_window": 20, "adapt_step_size": 40}
        | {"inits": INITS, "step_size": 0.1, "save_diagnostics": True},
    ),
    (
        "sample",
        SHORT | {"adapt_engaged": False, "step_size": 0.02, "inv_metric": np.arange(1, 7) / 6},
    ),
    ("sample", SHORT | {"metric": "dense_e", "inv_metric": np.eye(6) + 0.1}),
    ("variational", {"algorithm": "meanfield"}),
    ("variational", {"algorithm": "fullrank"}),
    ("variational", ADVI | {"algorithm": "meanfield", "adapt_iter": 20, "draws": 77}),
    (
        "variational",
        ADVI | {"algorithm": "fullrank", "adapt_engaged": False, "eta": 0.1, "inits": INITS},
    ),
    ("pathfinder", {}),
    ("pathfinder", {"num_paths": 1, "draws": 50, "inits": INITS}),
    ("pathfinder", LBFGS | {"num_paths": 3, "num_single_draws": 80, "draws": 60, "inits": 1}),
    ("pathfinder", {"psis_resample": False, "num_elbo_draws": 10, "max_lbfgs_iters": 15}),
    ("pathfinder", {"calculate_lp": False, "num_single_draws": 40}),
    ("optimize", {}),
    ("optimize", LBFGS | {"algorithm": "LBFGS", "jacobian": True, "save_iterations": True}),
    ("optimize", TOLERANCES | {"algorithm": "BFGS", "inits": INITS}),
    ("optimize", {"algorithm": "Newton", "iter": 30}),
    ("laplace_sample", {}),
    (
        "laplace_sample",
        {"draws": 55, "jacobian": False, "opt_args": {"algorithm": "LBFGS", "history_size": 9}},
    ),
]


def stan_output(executable, data_file, folder, call, options):
    if call == "variational":
        options = options | {"require_converged": False}
    if call == "laplace_sample":
        options = options | {"save_diagnostics": True}
    model = cmdstanpy.CmdStanModel(exe_file=executable)
    fit = getattr(model, call)(data=str(data_file), seed=11, output_dir=folder, **options)
    files = fit.csv_files if call == "sample" else [fit.csv_file]
    table = pandas.concat(pandas.read_csv(f, comment="#", skipinitialspace=True) for f in files)
    return fit, table.drop(columns="converged__", errors="ignore")  # new in Stan 2.39


@pytest.mark.parametrize(("call", "options"), CALLS)
def test_draws_are_cmdstans_to_every_printed_digit(prophet, tmp_path, call, options):
    (real_fit, real), (our_fit, ours) = (
        stan_output(executable, prophet.data_file, tmp_path / name, call, options)
        for name, executable in (("real", prophet.real), ("ours", prophet.ours))
    )
    assert len(real) > 0
    pandas.testing.assert_frame_equal(ours, real, check_exact=True)
    if call == "laplace_sample":
        with open(real_fit.diagnostic_file) as theirs, open(our_fit.diagnostic_file) as own:
            assert json.load(own) == json.load(theirs)
    if call == "sample" and options.get("adapt_engaged", True):
        np.testing.assert_array_equal(our_fit.step_size, real_fit.step_size)
        np.testing.assert_array_equal(our_fit.inv_metric, real_fit.inv_metric)


@pytest.mark.parametrize(
    "arguments",
    [
        "unconstrained_params=point.json",  # CmdStan 2.37 shuffles the values of several
        "unconstrained_params=point.json jacobian=0",
        "constrained_params=inits.json",
        "constrained_params=draws.csv jacobian=0",
    ],
)
def test_log_prob_is_cmdstans_to_every_printed_digit(prophet, tmp_path, arguments):
    rows = np.random.default_rng(1).uniform(size=(3, 6))
    for name, content in {"point": {"params_r": rows[0].tolist()}, "inits": INITS}.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    header = "lp__,k,m,delta.1,sigma_obs,beta.1,beta.2"
    np.savetxt(tmp_path / "draws.csv", rows[:, [0, *range(6)]], "%g", ",", "\n", header, "", "")
    tables = []
    for executable in (prophet.real, prophet.ours):
        command = [executable, "log_prob", *arguments.split(), "data", f"file={prophet.data_file}"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        tables.append(pandas.read_csv(tmp_path / "output.csv", comment="#"))
    assert tables[0].shape[1] == 7
    pandas.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize(
    "name", ["mcmc", "meanfield", "fullrank", "pathfinder", "laplace", "optimize"]
)
def test_our_methods_get_the_same_from_a_real_cmdstan(prophet, tmp_path, name):
    method, fits = load_method(name), []
    # The real one was compiled without our header, which evaluating at points needs.
    real = tmp_path / "real.sh"
    choice = f'[ -n "${{VICOMPARE_AT+set}}" ] && exec "{prophet.ours}" "$@"'
    real.write_text(f'#!/bin/sh\n{choice}\nexec "{prophet.real}" "$@"\n')
    real.chmod(0o755)
    for executable in (real, prophet.ours):
        folder = tmp_path / executable.stem
        folder.mkdir()
        inputs = (prophet.program, executable, prophet.data_file, PARAMETERS, PARAMETERS)
        fits.append(method.fit(problem(*inputs, 400, folder), method.Options(), 11))
    real, ours = fits
    assert real.names == ("k", "m", "delta[1]", "sigma_obs", "beta[1]", "beta[2]") == ours.names
    np.testing.assert_allclose(ours.draws, real.draws, rtol=1e-12)
    assert ours.trace == real.trace
    if real.weigh:
        theirs, own = real.weigh(), ours.weigh()
        np.testing.assert_allclose(own.log_ratios, theirs.log_ratios, rtol=1e-9)
        assert theirs.offset is not None and own.offset == pytest.approx(theirs.offset, abs=1e-9)
        assert own.trace == theirs.trace


def test_the_padded_nan_that_a_real_cmdstan_writes_is_read(prophet, tmp_path):
    pathfinder = load_method("pathfinder")
    inputs = (prophet.program, prophet.real, prophet.data_file, PARAMETERS, PARAMETERS)
    fit = pathfinder.fit(problem(*inputs, 400, tmp_path), pathfinder.Options(calculate_lp=False), 1)
    assert fit.flat.shape == (400, 6) and np.isfinite(fit.draws).all()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("method=diagnose", "diagnose"),
        ("method=sample algorithm=fixed_param", "fixed_param"),
        ("method=sample algorithm=hmc engine=static", "static"),
        ("method=sample num_chains=2", "num_chains"),
        ("method=sample num_samples=ten", "num_samples"),
        ("method=optimize thin=2", "thin"),
        ("method=pathfinder save_single_paths=1", "save_single_paths"),
        ("method=sample output profile_file=p.csv", "profile_file"),
        ("method=sample num_threads=2", "num_threads"),
    ],
)
def test_an_argument_that_is_not_implemented_is_refused(prophet, tmp_path, arguments, named):
    command = [prophet.ours, "data", f"file={prophet.data_file}", *arguments.split()]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1 and named in result.stderr
    assert not list(tmp_path.iterdir())


def test_what_a_real_cmdstan_writes_where_it_runs_stays_in_our_folder(
    prophet, tmp_path, monkeypatch
):
    profiling = tmp_path / "profiling"
    profiling.write_text(f'#!/bin/sh\ntouch profile.csv\nexec "{prophet.real}" "$@"\n')
    profiling.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ours").mkdir()
    inputs = (prophet.program, profiling, prophet.data_file, PARAMETERS, PARAMETERS)
    optimize = load_method("optimize")
    optimize.fit(problem(*inputs, 10, tmp_path / "ours"), optimize.Options(), 1)
    assert list(tmp_path.rglob("profile.csv")) == [tmp_path / "ours" / "mode" / "profile.csv"]


def test_laplace_survives_a_subnormal_column_at_the_mode(prophet, tmp_path, monkeypatch):
    laplace = load_method("laplace")
    find_mode = laplace.find_mode

    def with_subnormal(*arguments):
        output, warnings = find_mode(*arguments)
        path = Path(output.result.csv_file)
        path.write_text(path.read_text().rstrip("\n").rpartition(",")[0] + ",9.99e-321\n")
        return output, warnings

    monkeypatch.setattr(laplace, "find_mode", with_subnormal)
    inputs = (prophet.program, prophet.real, prophet.data_file, PARAMETERS, PARAMETERS)
    assert laplace.fit(problem(*inputs, 50, tmp_path), laplace.Options(), 1).flat.shape == (50, 6)
