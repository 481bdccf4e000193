"""Cached fits, and results that depend on nothing but their inputs."""

from tests.support import BERNOULLI, MODELS, STANS_FIVE, invoke, run

SETTINGS = BERNOULLI | {"methods": ["mcmc", "meanfield", "laplace"]}


def cached(done):
    return [fit.method for fit in done.results.fits if fit.cached]


def test_the_same_seed_gives_the_same_summaries_at_any_number_of_jobs(tmp_path):
    methods = [*STANS_FIVE, "fixed_sample", "bbvi"]
    settings = {"model": MODELS / "correlated_gaussian.stan", "data": {"rho": 0.5}}

    def figures(*flags):
        done = run(tmp_path, "--no-cache", *flags, **settings, methods=methods, repeats=2)
        assert not cached(done)
        return [done.table("summary"), done.table("comparison").drop(columns="cpu_seconds")]

    one, three, reseeded = figures("--jobs", 1), figures("--jobs", 3), figures("--seed", 5)
    assert one[0].equals(three[0]) and one[1].equals(three[1])
    assert (one[0]["median"] != reseeded[0]["median"]).all()


def test_a_cached_fit_says_so_and_keeps_its_cost(tmp_path, own_cache):
    first = run(tmp_path / "a", **SETTINGS, report=True)
    second = run(tmp_path / "b", **SETTINGS, report=True)
    assert cached(first) == [] and cached(second) == SETTINGS["methods"]
    assert second.text.count("cached") == 3
    assert first.table("comparison").equals(second.table("comparison"))
    pages = [(done.folder / "report.html").read_text() for done in (first, second)]
    assert pages[0].count("<img") == pages[1].count("<img") > 0


def test_only_what_changed_is_refitted(tmp_path, own_cache):
    run(tmp_path, **SETTINGS)
    tighter = ["mcmc", {"method": "meanfield", "tol_rel_obj": 1e-3}, "laplace"]
    assert cached(run(tmp_path, **SETTINGS | {"methods": tighter})) == ["mcmc", "laplace"]
    for change in ({"seed": 1}, {"draws": 500}, {"data": {"N": 1, "y": [1]}}):
        assert cached(run(tmp_path, **SETTINGS | change)) == []


def test_a_damaged_fit_is_refitted(tmp_path, own_cache):
    before = run(tmp_path, **SETTINGS).table("summary")
    for index, entry in enumerate((own_cache / "fits").iterdir()):
        content = bytearray(entry.read_bytes())
        content[len(content) // 3] ^= 1
        entry.write_bytes(content[:100] if index % 2 else content)
    after = run(tmp_path, **SETTINGS)
    assert cached(after) == [] and after.table("summary").equals(before)


def test_the_cache_is_bounded_shown_and_cleared(tmp_path, own_cache, monkeypatch):
    def size():
        return sum(entry.stat().st_size for entry in own_cache.glob("fits/*"))

    monkeypatch.setenv("VICOMPARE_CACHE_MB", "1")
    run(tmp_path, **SETTINGS, repeats=12)
    assert 0 < size() <= 1e6
    assert f"{size() / 1e6:.1f} MB of at most 1 MB" in invoke("cache", status=0).stdout
    invoke("cache", "clear", status=0)
    assert size() == 0 and any((own_cache / "programs").iterdir())
