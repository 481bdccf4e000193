import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vicompare.numerics.metric import change_between, distance_to_bulk, fitted_metric


def gaussian_gradients(points, mean, covariance):
    return -np.linalg.solve(covariance, (points - mean).T).T


@given(st.integers(0, 10**6), st.integers(1, 8), st.floats(-3, 3))
def test_any_points_give_a_gaussians_exact_covariance_and_distance(seed, size, log_width):
    rng = np.random.default_rng(seed)
    factor = np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.uniform(0.1, 1, size)
    scales = 10 ** rng.uniform(-3, 3, size)
    covariance = factor @ factor.T * np.outer(scales, scales)
    points = scales * (5 + 10**log_width * rng.normal(size=(60, size)))
    gradients = gaussian_gradients(points, 0, covariance)
    metric = fitted_metric(points, gradients)
    assert change_between(covariance, metric) == pytest.approx(1, abs=0.01)
    expected = np.abs(points.mean(axis=0) / np.sqrt(np.diag(covariance))).max()
    assert distance_to_bulk(gradients, metric) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("rho", "dimensions"), [(0, 1), (0.99, 2)])
def test_a_large_metric_is_dense_only_where_that_saves_steps(rho, dimensions):
    covariance = rho ** np.abs(np.subtract.outer(np.arange(100), np.arange(100)))
    points = np.random.default_rng(0).normal(size=(300, 100))
    assert fitted_metric(points, gaussian_gradients(points, 0, covariance)).ndim == dimensions


def test_points_that_do_not_vary_give_no_metric():
    assert fitted_metric(np.ones((50, 2)), np.ones((50, 2))) is None
