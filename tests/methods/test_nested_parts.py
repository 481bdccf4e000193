"""The parts of `nested`, on densities that are written in NumPy."""

import numpy as np
import pytest
from scipy import sparse, special

from tests.support import Z
from vicompare.methods.nested.blocks.curvature import BlockCurvature
from vicompare.methods.nested.blocks.grid_draws import draw_on_grid
from vicompare.methods.nested.blocks.quadrature import grid
from vicompare.methods.nested.conditional import Conditional, find_modes
from vicompare.methods.nested.marginal.mcmc_cost import mcmc_gradients
from vicompare.methods.nested.marginal.proposal import Proposal
from vicompare.methods.nested.sparse.curvature import SparseCurvature
from vicompare.methods.nested.sparse.skew_flow import bend
from vicompare.methods.nested.structure.graph import blocks_of, colour, globals_for_blocks
from vicompare.methods.nested.structure.pattern import Probe, find_pattern


class Quadratic:
    def __init__(self, precision):
        self.precision, self.size, self.calls = precision, precision.shape[0], 0

    def gradient_rows(self, points):
        self.calls += len(points)
        slopes = -(self.precision @ points.T).T
        return (slopes * points).sum(axis=1) / 2, slopes


def linked(size, pairs, rng):
    """A positive definite matrix with entries at these pairs."""
    links = sparse.csr_array((rng.uniform(0.5, 1, len(pairs)), np.transpose(pairs)), (size, size))
    links = links + links.T
    return sparse.csr_array(links + sparse.diags_array(links.sum(axis=1) + 1))


def pattern_of(target, rng):
    probe = Probe(target, *rng.normal(size=(2, target.size)))
    return find_pattern(probe, np.full(target.size, False), rng)


@pytest.mark.parametrize("size", [100, 20_000])
def test_hubs_and_blocks_of_mixed_sizes_are_found_wherever_they_lie(size):
    rng = np.random.default_rng(size)
    order = rng.permutation(size)
    hubs, triples, twos = (
        order[:2],
        order[2:32].reshape(3, -1),
        order[32 : size // 2].reshape(2, -1),
    )
    pairs = [(hub, other) for hub in hubs for other in order[2:]]
    pairs += [*twos.T, *triples[:2].T, *triples[1:].T]
    target = Quadratic(linked(size, pairs, rng))
    pattern = pattern_of(target, rng)
    assert (pattern != (target.precision != 0)).nnz == 0 and target.calls < 1000
    is_global = globals_for_blocks(pattern, np.full(size, False), 30)
    assert set(np.flatnonzero(is_global)) == set(hubs)
    shapes = [group.shape for group in blocks_of(pattern, is_global)]
    assert shapes == [(1, size // 2), twos.shape, triples.shape]


def test_a_few_gradients_give_a_sparse_hessian_and_its_factor():
    rng, size = np.random.default_rng(0), 400
    pairs = [(i, i + 1) for i in range(size - 1)] + [(7, i) for i in range(9, size)]
    target = Quadratic(linked(size, pairs, rng))
    pattern = pattern_of(target, rng)
    curvature = SparseCurvature(pattern, np.arange(size), *colour(pattern, 10))
    conditional, target.calls = Conditional(target, np.arange(0), curvature.locals), 0
    modes = find_modes(conditional, curvature, np.empty((2, 0)), rng.normal(size=(2, size)), 0.01)
    assert modes.settled.all() and np.abs(modes.xs).max() < 1e-6 and target.calls <= 2 * 8
    precision = target.precision.toarray()[np.ix_(curvature.locals, curvature.locals)]
    np.testing.assert_allclose(modes.factor.log_det, np.linalg.slogdet(precision)[1])
    root = modes.factor.spread(np.tile(np.eye(size), (2, 1, 1)))[1]
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(precision), atol=1e-7)


@pytest.mark.parametrize(("width", "order"), [(1, 15), (2, 11), (3, 7)])
def test_a_block_is_integrated_and_drawn_from_its_gradient_alone(width, order):
    """`mixing @ z` has independent log-gamma entries."""
    rng, shape, count = np.random.default_rng(0), 8, 20_000
    mixing = np.linalg.qr(rng.normal(size=(width, width))).Q / np.sqrt(shape)
    rule = grid(order, width)
    slopes = shape * (1 - np.exp(rule.points @ mixing.T)) @ mixing
    mass, logs = rule.integrate(slopes[None, :, :, None])
    stirling = (shape - 0.5) * np.log(shape) - shape + np.log(2 * np.pi) / 2
    exact = width * (special.gammaln(shape) - stirling)
    assert mass.item() == pytest.approx(exact, rel=0.01)  # of all that Laplace's formula misses
    drawn = draw_on_grid(logs, order, rng.random((1, count, width, 1)))[0, :, :, 0]
    gammas = shape * np.exp(drawn @ mixing.T)
    assert (np.abs(gammas.mean(axis=0) - shape) < Z * np.sqrt(shape / count)).all()
    assert (np.abs(gammas.var(axis=0) / shape - 1) < Z * np.sqrt((2 + 6 / shape) / count)).all()


def test_bent_draws_have_exact_weights_that_vary_far_less():
    rng, shape, size, count = np.random.default_rng(0), 20, 300, 4000

    def log_p(z):
        return (np.sqrt(shape) * z - shape * np.expm1(z / np.sqrt(shape))).sum(axis=1)

    z, v = rng.standard_normal((2, count, size))
    bent, speeds = bend(z, v, lambda z: z - np.sqrt(shape) * np.expm1(z / np.sqrt(shape)))
    logs = log_p(bent) + (z**2 + v**2 - speeds**2).sum(axis=1) / 2
    assert logs.std() < (log_p(z) + (z**2).sum(axis=1) / 2).std() / 4
    stirling = (shape - 0.5) * np.log(shape) - shape + np.log(2 * np.pi) / 2
    weights = np.exp(logs - size * (special.gammaln(shape) - stirling))
    assert abs(weights.mean() - 1) < Z * weights.std() / np.sqrt(count)


def test_a_proposal_learns_a_curved_funnel_and_its_density_is_that_of_its_draws():
    rng, count = np.random.default_rng(0), 20_000
    v, e = rng.standard_normal((2, 2000))
    points = np.c_[v, v**2 / 2 + np.exp(v / 2) * e]
    proposal = Proposal.around(np.zeros(2), np.eye(2)).fitted(points, np.full(2000, 1 / 2000))
    drawn = proposal.draw(count, rng)
    v, x = np.clip(drawn[:, 0], -50, 50), drawn[:, 1]
    log_p = -(v**2 + (x - v**2 / 2) ** 2 / np.exp(v) + v) / 2 - np.log(2 * np.pi)
    weights = np.exp(log_p - proposal.log_q(drawn))
    assert abs(weights.mean() - 1) < Z * weights.std() / np.sqrt(count) and weights.std() < 0.6


@pytest.mark.parametrize("rho", [0.9, 0.999])
def test_the_cost_of_mcmc_follows_the_narrowest_direction_whatever_the_scales(rho):
    rng, scales = np.random.default_rng(0), np.array([1e-3, 50])
    covariance = np.array([[1, rho], [rho, 1]]) * np.outer(scales, scales)
    draws = rng.multivariate_normal([0, 0], covariance, 4000)
    found = mcmc_gradients(Quadratic(np.linalg.inv(covariance)), draws, rng)
    assert found == pytest.approx(8000 * np.pi / np.sqrt(1 - rho), rel=Z / np.sqrt(2 * 4000))


def test_a_scale_below_rounding_error_gets_no_false_mass():
    """The true marginal is 0 at every scale. Too low a value loses nothing, so far out."""

    class Centred:
        size = 3

        def gradient_rows(self, points):
            scale, gaps = np.exp(points[:, :1]), points[:, 1:] - 17.1
            values = -(((gaps / scale) ** 2).sum(axis=1) / 2 + 2 * points[:, 0])
            return values, np.c_[values * 0, -gaps / scale**2]

    curvature = BlockCurvature([np.array([[1, 2]])])
    own = Conditional(Centred(), np.array([0]), curvature.locals)
    thetas, starts = np.linspace(-100, 0, 200)[:, None], np.random.default_rng(0).random((200, 2))
    assert find_modes(own, curvature, thetas, starts, 0.5).laplace()[0].max() < 1e-3
