"""The HTML report, in a real browser where there is one."""

import html
import re
import shutil
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray
from playwright.sync_api import sync_playwright

from tests.support import BERNOULLI, PROGRAMS, invoke, run, write_config

CHROMIUM = shutil.which("chromium")
QUIET = ["background-networking", "component-update", "sync", "quic", "gpu"]
TITLE = "<script>alert(1)</script> costs $5 & $x_1$ " + "W" * 80
PLOTTED = ["accuracy", "marginals", "errors", "pairs", "diagnostics"]


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Repeats, a failure, a point, a fit far away, and discrete and constant quantities."""
    unmoved = {"iter": 1, "adapt_engaged": False, "eta": 1e-3, "inits": {"x": [-9, -9]}}
    methods = [
        "mcmc",
        {"method": "meanfield", "name": "far_off"} | unmoved,
        {"method": "laplace", "name": "broken", "opt_args": {"iter": 1}},
        {"method": "pathfinder", "name": "p" * 60},
        "optimize",
    ]
    return run(
        tmp_path_factory.mktemp("awkward"),
        report=True,
        title=TITLE,
        model=PROGRAMS / "gaussian.stan",
        data={"D": 2, "rho": 0.9, "scale": [0.02, 1]},
        variables=["x", "above", "pi_"],
        repeats=2,
        methods=methods,
    )


def figure_texts(page):
    """Each figure's alt text, and the texts drawn in it."""
    found = re.findall(r'<img alt="([^"]+)" src="data:image/svg\+xml,([^"]+)"', page)
    trees = {alt: ElementTree.fromstring(unquote(html.unescape(svg))) for alt, svg in found}
    return {alt: [t.text for t in tree.findall(".//{*}text")] for alt, tree in trees.items()}


def open_cleanly(browser, path, width):
    page, events = browser.new_page(viewport={"width": width, "height": 900}), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.message))
    page.goto(path.as_uri())
    assert events == [path.as_uri()] and not page.locator("script").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


@pytest.mark.parametrize("width", [390, 1280])
@pytest.mark.parametrize("name", ["eight_schools", "awkward"])
def test_the_report_is_self_contained_drawn_and_fits_the_screen(
    browser, example, awkward, name, width
):
    done = awkward if name == "awkward" else example(name)
    page = open_cleanly(browser, done.folder / "report.html", width)
    assert page.locator("h1").inner_text() == done.results.title
    sections = page.eval_on_selector_all("section", "all => all.map(s => s.id)")
    assert sections == ["answer", *PLOTTED, "tables", "reproduce"]
    for section in PLOTTED:
        assert page.locator(f"#{section} img").count() and page.locator(f"#{section} .how").count()
    drawn = "all => all.every(i => i.complete && i.naturalWidth > 0 && i.alt && i.height > 50)"
    assert page.eval_on_selector_all("img", drawn) and not page.locator(".not-drawn").count()


def test_a_suites_index_links_its_reports(browser, tmp_path):
    working = write_config(tmp_path, "a #1", **BERNOULLI, methods=["laplace"])
    invoke("run", working, write_config(tmp_path, "b", metods=1), "--out", tmp_path, status=2)
    page = open_cleanly(browser, tmp_path / "index.html", 390)
    page.get_by_role("link", name="a #1").click()
    assert page.locator("h1").inner_text() == "a #1"


def test_failures_far_fits_and_odd_quantities_are_shown_sensibly(awkward):
    page = (awkward.folder / "report.html").read_text()
    assert "The search for the mode did not converge" in page and "<script" not in page
    texts = {alt.split(" under")[0]: words for alt, words in figure_texts(page).items()}
    far = texts["Distribution of x[1]"]
    assert any(re.fullmatch(r"far_off \d{3} sds away ←", text) for text in far)
    assert all(0.9 < float(text) < 1.1 for text in far if re.fullmatch(r"[\d.]+", text))
    assert "probability" in texts["Distribution of above"]
    assert "always 3.14159" in texts["Distribution of pi_"]


def test_the_report_is_rebuilt_from_the_folder_alone(example, tmp_path, monkeypatch):
    folder = shutil.copytree(example("mixture").folder, tmp_path / "moved")
    original = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    monkeypatch.setenv("VICOMPARE_CACHE_DIR", str(tmp_path / "no-stan"))
    invoke("report", folder, status=0)
    assert (folder / "report.html").read_bytes() == original
    assert not (tmp_path / "no-stan").exists()
    (folder / "draws" / "laplace.nc").write_text("damaged")
    assert "draws/laplace.nc" in invoke("report", folder, status=0).stderr


def test_5000_variables_show_the_worst_and_count_the_rest_in_under_3_mb(tmp_path):
    data = {"D": 5000, "rho": 0, "scale": [1] * 5000}
    # Exact draws, since chains this short would not be trusted in all 5,000.
    exact = np.random.default_rng(1).normal(np.arange(1, 5001), size=(4, 100, 5000))
    reference = tmp_path / "exact.nc"
    xarray.Dataset({"x": (("chain", "draw", "i"), exact)}).to_netcdf(reference, engine="h5netcdf")
    done = run(
        tmp_path,
        report=True,
        model=PROGRAMS / "gaussian.stan",
        data=data,
        draws=400,
        reference=reference,
        methods=["meanfield"],
    )
    page = (done.folder / "report.html").read_text()
    assert len(page.encode()) < 3e6 and "4,991 more variables are not drawn" in page
    assert "and 4,990 more in summary.csv" in done.text
    (whole,) = (words for alt, words in figure_texts(page).items() if "every element of x" in alt)
    assert any(re.fullmatch(r"meanfield: [\d,]+ of 5,000 good", text) for text in whole)
