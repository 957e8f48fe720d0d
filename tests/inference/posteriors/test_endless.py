"""Limits of a Lomax mean life, scale / (shape - 1), which is infinite for the shapes up to 1."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lifebayes as lb

pytestmark = pytest.mark.filterwarnings("ignore:The posterior standard deviation")


def upper_limit_and_shape(times, level):
    """`level` gives the limit's tail probability from that of an infinite life."""
    result = lb.fit(times, dist="lomax", fixed={"scale": 8}, prior=lb.Gamma(1, 1))
    shape = stats.gamma(1 + len(times), scale=1 / (1 + np.log1p(np.array(times) / 8).sum()))
    tail = level(shape.cdf(1))
    limits = result.predict(kind="mean_life", loss=lb.AbsoluteError(), alpha=2 * tail)
    return limits["upper"].item(), shape.ppf(tail)


def test_a_limit_just_short_of_the_pole():
    upper, shape = upper_limit_and_shape([1, 2, 3, 4, 6, 9, 20], lambda infinite: 1.02 * infinite)
    assert 1 + 8 / upper == approx(shape, abs=2e-4)


def test_a_limit_beyond_the_pole_is_infinite_and_not_merely_huge():
    upper, shape = upper_limit_and_shape([1, 2, 3, 9], lambda _: 0.025)
    assert shape < 1
    assert upper == np.inf
