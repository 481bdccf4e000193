"""References other than a fresh MCMC run."""

import gzip
import json
import os
import shutil
import zipfile
from pathlib import Path

import arviz_base
import cmdstanpy
import numpy as np
import pytest

from tests.support import MODELS, PROGRAMS, ROOT, invoke, refusal, run
from vicompare.data.draws import read_chains

MODEL = MODELS / "correlated_gaussian.stan"
SETTINGS = {"model": MODEL, "data": {"rho": 0.9}, "methods": ["laplace", "meanfield"]}
POSTERIORDB = Path(os.environ.get("POSTERIORDB", ROOT.parent / "shared" / "posteriordb"))
EXACT = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], (4, 1000))


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    executable = invoke("compile", MODEL, status=0).stdout.strip()
    options = {"seed": 1, "save_warmup": True, "thin": 2, "iter_sampling": 4000}
    folder = tmp_path_factory.mktemp("chains")
    model = cmdstanpy.CmdStanModel(exe_file=executable)
    return model.sample({"rho": 0.9}, output_dir=folder, show_progress=False, **options)


def write_netcdf(path, **variables):
    arviz_base.from_dict({"posterior": variables}).to_netcdf(path, engine="h5netcdf")
    return path


def assert_judged_against(done, draws):
    assert done.fit("reference").draws == draws[..., 0].size
    assert done.row("reference", "x[2]").mean == pytest.approx(draws[..., 1].mean())
    assert [fit.verdict for fit in done.results.fits] == ["reference", "good", "poor"]


def test_stan_csv_files_without_their_warmup(tmp_path, sampled):
    pattern = Path(sampled.csv_files[0]).with_name("*.csv")
    for reference in (sampled.csv_files, pattern):
        done = run(tmp_path, **SETTINGS, reference=reference)
        assert_judged_against(done, sampled.stan_variable("x"))
        assert done.fit("reference").health.divergences == 0


def test_gzipped_stan_csv_files_and_rs_draws_data_frame(tmp_path, sampled):
    for chain, name in enumerate(sampled.csv_files):
        (tmp_path / f"chain{chain}.csv.gz").write_bytes(gzip.compress(Path(name).read_bytes(), 1))
    done = run(tmp_path, **SETTINGS, reference="chain*.csv.gz")
    assert_judged_against(done, sampled.stan_variable("x"))
    rows = (f"{a},{b},{c + 1},{i + 1}\n" for c in range(4) for i, (a, b) in enumerate(EXACT[c]))
    (tmp_path / "df.csv").write_text('"x[1]","x[2]",".chain",".iteration"\n' + "".join(rows))
    assert_judged_against(run(tmp_path, **SETTINGS, reference="df.csv"), EXACT)


def test_cmdstanpys_data_frame_keeps_its_chains_apart(tmp_path, sampled):
    sampled.draws_pd().to_csv(path := tmp_path / "draws.csv")
    chains = [chain["x[2]"] for _, chain in read_chains([path])]
    np.testing.assert_allclose(chains, sampled.stan_variable("x")[:, 1].reshape(4, -1))


def test_a_stan_csv_file_that_was_cut_short_is_refused(tmp_path, sampled):
    lines = Path(sampled.csv_files[0]).read_text().splitlines(keepends=True)
    (tmp_path / "cut.csv").write_text("".join(lines[:1000]))
    assert "of 2,000 draws" in refusal(tmp_path, **SETTINGS, reference="cut.csv")


def test_netcdf_from_arviz_and_from_an_earlier_run(tmp_path):
    done = run(tmp_path, **SETTINGS, reference=write_netcdf(tmp_path / "r.nc", x=EXACT))
    assert_judged_against(done, EXACT)
    again = run(tmp_path / "again", **SETTINGS, reference=done.folder / "draws" / "reference.nc")
    assert_judged_against(again, EXACT)
    write_netcdf(tmp_path / "r.nc", x=EXACT + 3)  # the cache must notice
    assert run(tmp_path, **SETTINGS, reference=tmp_path / "r.nc").fit("laplace").verdict == "poor"


def test_an_earlier_runs_draws_are_not_lost_and_only_those_of_mcmc_serve(tmp_path):
    draws = run(tmp_path, **SETTINGS | {"methods": ["mcmc", "meanfield"]}).folder / "draws"
    done = run(tmp_path, **SETTINGS, reference=draws / "mcmc.nc", status=2)
    assert "Copy it out" in done.result.stderr and (draws / "mcmc.nc").exists()
    assert "an approximation" in refusal(
        tmp_path / "b", **SETTINGS, reference=draws / "meanfield.nc"
    )


def test_a_variable_that_the_reference_sometimes_lacks_leaves_no_fit_good(tmp_path):
    spoilt = EXACT + np.array([0, 20])
    spoilt[0, 0, 1] = np.nan
    done = run(tmp_path, **SETTINGS, reference=write_netcdf(tmp_path / "r.nc", x=spoilt))
    assert [fit.verdict for fit in done.results.fits] == ["reference", "unknown", "poor"]
    assert "NaN draws of x[2]" in done.fit("laplace").message and "cheapest" not in done.text


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"X": EXACT}, "Did you mean 'x'?"),
        ({"x": EXACT[..., :1]}, "has no draws of x[2]"),
        ({"x": EXACT[..., [0, 1, 1]]}, "has draws of x[3]"),
    ],
)
def test_names_that_do_not_match_the_program_are_an_error(tmp_path, variables, words):
    reference = write_netcdf(tmp_path / "r.nc", **variables)
    assert words in refusal(tmp_path, **SETTINGS, reference=reference)


@pytest.mark.parametrize("content", [b"", b"\x89HDF broken", b"a,b\n1,x\n", b"x.1,x.2\n"])
def test_a_file_that_holds_no_draws_is_refused(tmp_path, content):
    (tmp_path / "r.csv").write_bytes(content)
    assert "Cannot use" in refusal(tmp_path, **SETTINGS, reference="r.csv")


def test_the_posteriordb_key_supplies_program_data_and_draws(tmp_path):
    root = tmp_path / "db" / "posterior_database"
    chains = [{"x[1]": chain[:, 0].tolist(), "x[2]": chain[:, 1].tolist()} for chain in EXACT]
    entry = {"model_name": "m", "data_name": "d", "reference_posterior_name": "d-m"}
    for folder in ("posteriors", "data/data", "models/stan", "reference_posteriors/draws/draws"):
        (root / folder).mkdir(parents=True)
    (root / "posteriors/d-m.json").write_text(json.dumps(entry))
    (root / "data/data/d.json").write_text('{"rho": 0.9}')
    shutil.copy(MODEL, root / "models/stan/m.stan")
    with zipfile.ZipFile(root / "reference_posteriors/draws/draws/d-m.json.zip", "w") as archive:
        archive.writestr("d-m.json", json.dumps(chains))
    done = run(tmp_path, posteriordb={"path": "db", "name": "d-m"}, methods=SETTINGS["methods"])
    assert_judged_against(done, EXACT)
    source = {"path": root, "name": "d-n"}
    assert "Did you mean 'd-m'?" in refusal(tmp_path / "other", posteriordb=source)


@pytest.mark.skipif(not POSTERIORDB.is_dir(), reason="set POSTERIORDB to a copy of posteriordb")
def test_against_the_published_draws_of_kidiq(tmp_path):
    source = {"path": POSTERIORDB, "name": "kidiq-kidscore_momiq"}
    done = run(tmp_path, posteriordb=source, methods=["mcmc", "meanfield", "fixed_sample"])
    assert [fit.verdict for fit in done.results.fits] == ["reference", "good", "poor", "good"]


RSTAN = "# iter=1100\n# warmup=100\n# save_warmup=1\n# thin=1\n# sampler_t=NUTS(diag_e)\n"


def stan_csv(header, draws=EXACT[0], own="lp__,divergent__", values="-1.5,0", digits=8):
    rows = "".join(f"{values},{a:.{digits}g},{b:.{digits}g}\n" for a, b in draws)
    return f"{header}{own},x.1,x.2\n{rows}"


WITH_WARMUP = stan_csv(RSTAN, np.r_[np.full((100, 2), 50), EXACT[0]])


def test_rstans_csv_is_read_without_its_warmup(tmp_path):
    (tmp_path / "r.csv").write_text(WITH_WARMUP)
    assert_judged_against(run(tmp_path, **SETTINGS, reference="r.csv"), EXACT[0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (stan_csv("# iter=10000\n# algorithm=meanfield\n"), "meanfield, not of MCMC"),
        (stan_csv("# algorithm=LBFGS\n"), "LBFGS, not of MCMC"),
        (stan_csv("# method = sample\n#   algorithm = fixed_param\n"), "not of MCMC"),
        (stan_csv("# sampler_t=Fixed_param\n"), "not of MCMC"),
        (stan_csv("", own="log_p__,log_q__"), "an approximation"),
        (stan_csv("", own="lp__,lp_approx__"), "an approximation"),
        (stan_csv("", own="lp__", values="0"), "not the output of MCMC"),
        (stan_csv(RSTAN), "stops after 900 of 1,000 draws"),
        (WITH_WARMUP[:-4], "stops after 999 of 1,000 draws"),
        (stan_csv("").rpartition(",")[0], "the middle of a row"),
        (stan_csv("# num_samples = 500\n"), "give each chain a file"),
    ],
    ids=lambda value: value[:24],
)
def test_a_csv_file_that_is_not_mcmc_or_not_whole_is_refused(tmp_path, text, words):
    (tmp_path / "r.csv").write_text(text)
    assert words in refusal(tmp_path, **SETTINGS, reference="r.csv")


def test_copies_of_a_chain_are_refused_and_bare_draws_call_for_caution(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(stan_csv("", own="lp__", values="-1"))
    assert "is a copy of" in refusal(tmp_path, **SETTINGS, reference=["a.csv", "b.csv"])
    assert "nothing shows that it is MCMC" in run(tmp_path, **SETTINGS, reference="a.csv").text


def test_a_reference_with_too_few_digits_gives_no_verdict_and_the_remedy(tmp_path):
    draws = np.random.default_rng(0).normal([1, 2], [1e-7, 1], (2000, 2))
    (tmp_path / "r.csv").write_text(stan_csv("", draws, digits=6))
    data = {"D": 2, "rho": 0, "scale": [1e-7, 1]}
    unmoved = {"method": "meanfield", "iter": 1, "adapt_engaged": False, "eta": 1e-3}
    settings = {"model": PROGRAMS / "gaussian.stan", "data": data, "reference": "r.csv"}
    done = run(tmp_path, **settings, methods=["fixed_sample", unmoved])
    assert [fit.verdict for fit in done.results.fits] == ["reference", "unknown", "poor"]
    assert "x[1] are rounded" in done.text and "sig_figs" in done.text
