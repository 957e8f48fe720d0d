"""The density that is estimated from draws, which plots and posterior modes use."""

import numpy as np
from pytest import approx
from scipy import stats

from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.numerics.arrays import quiet
from lifebayes.numerics.links import POSITIVE, REAL


@quiet
def test_two_distant_peaks_keep_their_heights():
    low, high = stats.norm(-4, 0.8), stats.norm(1.5, 0.2)
    v = np.r_[low.ppf((np.arange(1000) + 0.5) / 1000), high.ppf((np.arange(3000) + 0.5) / 3000)]
    marginal = DrawnMarginal(REAL, v[:, None], np.full((4000, 1), 1 / 4000))
    at = np.array([[-4], [1.5]])
    assert marginal.pdf(at) == approx(0.25 * low.pdf(at) + 0.75 * high.pdf(at), rel=0.05)


def evenly_drawn(distribution, count=4000):
    v = distribution.ppf((np.arange(count) + 0.5) / count)
    return v[:, None], np.full((count, 1), 1 / count)


@quiet
def test_the_mode_of_noisy_draws():
    v = np.random.default_rng(1).gamma(4, size=(8000, 5))
    modes = DrawnMarginal(POSITIVE, np.log(v), np.full(v.shape, 1 / len(v))).mode()
    assert modes == approx(np.full(5, 3), abs=0.2)  # a tenth of an sd


@quiet
def test_an_infinite_draw_leaves_the_density_finite():
    v, weights = evenly_drawn(stats.norm)
    v[-1] = np.inf
    assert DrawnMarginal(REAL, v, weights).pdf(np.zeros((1, 1))) == approx(0.399, rel=0.015)


@quiet
def test_stray_draws_near_0_are_not_a_mode():
    v, weights = evenly_drawn(stats.loggamma(3), 20_000)
    v[0], v[1:8] = -30, -29.5
    assert DrawnMarginal(POSITIVE, v, weights).mode() == approx([2], abs=0.1)


@quiet
def test_the_shortest_interval_of_draws():
    lower, upper = DrawnMarginal(POSITIVE, *evenly_drawn(stats.loggamma(3))).shortest_interval(0.1)
    assert stats.gamma.pdf(lower, 3) == approx(stats.gamma.pdf(upper, 3), rel=0.02)
