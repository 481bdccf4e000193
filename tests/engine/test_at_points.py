"""The executable at given points, on both engines, against formulas."""

import math

import numpy as np
import pytest

from tests.support import PROGRAMS
from tests.toolchain.engines import case
from vicompare.engine import at_points
from vicompare.engine.at_points import AtPoints
from vicompare.fit import FitFailed

Y, LOWEST = np.array([1, 2, 4.5]), -1
ENGINES = pytest.mark.parametrize("engine", ["compiled", "interpreted"])


def program_at(folder, engine, name, data=None):
    one = case(folder, PROGRAMS / f"{name}.stan", data)
    return AtPoints(getattr(one, engine), one.data_file, folder, 1)


@pytest.fixture
def at(tmp_path, engine):
    return program_at(tmp_path, engine, "outputs", {"N": 2, "y": Y.tolist(), "lowest": LOWEST})


@ENGINES
@pytest.mark.parametrize("jacobian", [True, False])
@pytest.mark.parametrize("constants", [True, False])
def test_the_log_density_and_its_gradient(at, jacobian, constants):
    points = np.array([[-0.3], [0.1], [1.7]])
    mu = LOWEST + np.exp(points)
    expected = -0.5 * ((Y - mu) ** 2).sum(axis=1) + jacobian * points[:, 0]
    expected -= constants * 1.5 * math.log(2 * math.pi)
    slopes = (Y - mu).sum(axis=1, keepdims=True) * np.exp(points) + jacobian
    for given in ((points,), (np.hstack([points, mu]), ("other", "mu"))):
        found = at.log_density(*given, jacobian=jacobian, constants=constants)
        np.testing.assert_allclose(found.values, expected, rtol=1e-13)
        np.testing.assert_allclose(found.gradients, slopes, rtol=1e-13)


@ENGINES
def test_outputs_come_from_any_block_and_in_blocks(at, monkeypatch):
    monkeypatch.setattr(at_points, "_BLOCK_VALUES", 10)
    mu = np.linspace(0, 1, 7)[:, None]
    found = at.outputs(mu, ["mu"], variables=["square", "copies"])
    assert found.names == ("copies[1]", "copies[2]", "square") and not found.failures
    assert [len(block) for block in found.blocks()] == [2, 2, 2, 1]
    np.testing.assert_allclose(found.table(), np.hstack([mu, mu, mu**2]), atol=1e-15)
    every = at.outputs(at.unconstrain(mu, ["mu"]))
    np.testing.assert_allclose(every.table()[:, [0, 4]], np.hstack([mu, mu + 1]), atol=1e-15)
    assert at.parameter_names == at.coordinate_names == every.names[:1]
    with pytest.raises(FitFailed, match="do not include the parameter mu"):
        at.outputs(mu, ["other"])


@ENGINES
def test_a_draw_beyond_its_bound_costs_only_its_own_row(at):
    mu = np.array([[0.0], [-2], [1]])
    density, outputs = at.log_density(mu, ["mu"]), at.outputs(mu, ["mu"])
    for values in (density.values[:, None], outputs.table(), at.unconstrain(mu, ["mu"])):
        assert np.isnan(values[1]).all() and np.isfinite(values[::2]).all()
    assert list(density.failures) == list(outputs.failures) == [1]


@ENGINES
def test_an_exception_is_kept_with_its_row(tmp_path, engine):
    at = program_at(tmp_path, engine, "overflow")
    found = at.outputs(np.array([[1.0], [50], [2]]), variables=["a", "y"])
    assert np.isnan(found.table()).tolist() == [[False, False], [False, True], [False, False]]
    assert list(found.failures) == [1] and found.failures[1].startswith("poisson_log_rng")
    assert ("line " in found.failures[1]) == (engine == "compiled")
