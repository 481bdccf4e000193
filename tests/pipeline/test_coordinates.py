from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from vicompare.pipeline.chains.learning import Split, fitted_metric, learn, misfit

GROUPS = 30
NAMES = ["mu", "tau", *(f"theta[{j}]" for j in range(GROUPS))]
SPLIT = Split.of(NAMES, ["tau"])


def covariance_of(metric):
    factor = metric.scale * metric.stretched(np.eye(len(metric.scale)), 1)
    return factor.T @ factor


def funnel(rng, rows=400):
    """Exact draws of a centred prior, and the gradients at them."""
    mu, log_tau = rng.normal(size=(2, rows, 1))
    z = rng.normal(size=(rows, GROUPS))
    tau = np.exp(log_tau)
    slopes = [-mu + z.sum(1, keepdims=True) / tau, -log_tau + (z**2 - 1).sum(1, keepdims=True)]
    return np.hstack([mu, log_tau, mu + tau * z]), np.hstack([*slopes, -z / tau])


def place(coordinates, w):
    """The map as its formula has it, with the part of the log Jacobian that varies."""
    y, (a, b, c) = coordinates.metric.place(w), coordinates.skew.T
    z = y[:, : len(a)].copy()
    y[:, : len(a)] = a + b * z + c * np.hypot(1, z)
    log_jacobian = np.log(b + c * z / np.hypot(1, z)).sum(axis=1)
    for stage in coordinates.stages:
        centre, log_width, offset = stage.features(y) @ stage.weights
        y[:, stage.span] = centre + np.exp(log_width) * (y[:, stage.span] + offset)
        log_jacobian += log_width.sum(axis=1)
    points = coordinates.centre + coordinates.spread * y
    return points[:, np.argsort(coordinates.order)], log_jacobian


@given(st.integers(0, 10**6), st.integers(1, 8), st.floats(-3, 3))
def test_any_points_give_a_gaussians_exact_covariance(seed, size, log_width):
    rng = np.random.default_rng(seed)
    factor = np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.uniform(0.1, 1, size)
    scales = 10 ** rng.uniform(-3, 3, size)
    covariance = factor @ factor.T * np.outer(scales, scales)
    points = scales * (5 + 10**log_width * rng.normal(size=(60, size)))
    metric = fitted_metric(points, -np.linalg.solve(covariance, points.T).T, size, 1)
    ratios = np.linalg.eigvals(np.linalg.solve(covariance, covariance_of(metric))).real
    assert ratios == pytest.approx(1, abs=0.02)


def test_few_draws_find_the_one_direction_that_is_off_among_many():
    rng, size = np.random.default_rng(0), 1000
    along = np.full(size, size**-0.5)
    points = rng.normal(size=(200, size))
    points -= 0.9 * np.outer(points @ along, along)
    metric = fitted_metric(points, -points - 99 * np.outer(points @ along, along), 50)
    assert metric.stretch == pytest.approx([0.1], rel=0.1)
    assert abs(metric.directions[:, 0] @ along) > 0.99


def test_a_funnel_becomes_a_standard_normal():
    rng = np.random.default_rng(0)
    coordinates = learn(*funnel(rng), SPLIT)
    w, slopes = coordinates.whitened(*funnel(rng))
    assert np.abs(w - w.mean(axis=0) + slopes - slopes.mean(axis=0)).max() < 0.05


def test_the_log_of_a_half_normal_loses_most_of_its_skew():
    points = np.log(np.abs(np.random.default_rng(0).normal(size=(600, 1))))
    gradients = 1 - np.exp(2 * points)
    w = learn(points, gradients, Split.of(["tau"], ["tau"])).whitened(points, gradients)[0]
    assert stats.skew(points) < -1.2 and abs(stats.skew(w)) < 0.4


def test_the_misfit_is_the_factor_by_which_a_scale_is_off_or_else_the_drift():
    points = np.random.default_rng(0).normal(size=(200, 5))
    points -= points.mean(axis=0)
    coordinates, wider = learn(points, -points, None), np.array([1, 1, 3, 1, 1])
    assert misfit(coordinates, points, -points) == pytest.approx(1)
    assert misfit(coordinates, points * wider, -points / wider) == pytest.approx(3)
    assert misfit(coordinates, points + 5, -points - 5) == pytest.approx(5)


def test_a_map_that_does_not_help_is_dropped():
    """Independent logistics: no coordinate says anything of another."""
    dropped = 0
    for seed in range(10):
        points = np.random.default_rng(seed).logistic(size=(200, len(NAMES)))
        dropped += not learn(points, -np.tanh(points / 2), SPLIT).stages
    assert dropped >= 8


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_whitening_undoes_placing_and_carries_the_gradient(seed):
    rng = np.random.default_rng(seed)
    coordinates = replace(learn(*funnel(rng), SPLIT), skew=np.array([[0.5, 1, -0.6]]))
    for stage in coordinates.stages:
        stage.weights[...] += 0.1 * rng.normal(size=stage.weights.shape)
    w, slope, direction = rng.normal(size=(3, 1, len(NAMES)))

    def log_density(w):
        points, log_jacobian = place(coordinates, w)
        return (points * slope).sum() + log_jacobian[0]

    back, gradient = coordinates.whitened(place(coordinates, w)[0], slope)
    change = (log_density(w + 1e-6 * direction) - log_density(w - 1e-6 * direction)) / 2e-6
    assert back == pytest.approx(w) and (gradient * direction).sum() == pytest.approx(change, 1e-4)


def test_scales_come_first_and_a_short_factor_is_both_child_and_parent():
    sizes = {"plate": 24, "sample": 6, "mu": 1, "sd": 2}
    names = [f"{name}[{i}]" for name, size in sizes.items() for i in range(size)]
    split = Split.of(names, ["sd"])
    assert split.ends == (2, 3, 9, 33)
    assert [names[split.order[i]] for i in (0, 2, 3, 9)] == [
        "sd[0]",
        "mu[0]",
        "sample[0]",
        "plate[0]",
    ]


def test_points_that_do_not_vary_leave_the_scale_alone():
    assert (learn(np.ones((50, 2)), np.ones((50, 2)), None).spread == 1).all()
