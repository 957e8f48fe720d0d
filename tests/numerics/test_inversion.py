"""Quantiles that are found by a search, or by one route here and another there."""

import numpy as np
import pytest
from pytest import approx

import lifebayes as lb
from lifebayes.numerics.arrays import quiet
from lifebayes.numerics.inversion import invert_increasing, invert_whole


@quiet
def test_a_function_known_only_far_away_is_inverted_and_one_never_known_is_left():
    roots, calls = np.array([3.0, 700.0, -400.0, np.nan]), []

    def function(x, members):
        calls.append(members)
        gap = x - roots[members]
        return np.where(abs(gap) < abs(roots[members]) / 2, gap, np.nan), np.ones(len(x))

    assert invert_increasing(function, np.zeros(4), np.zeros(4)) == approx(roots, nan_ok=True)
    assert sum(3 in members for members in calls) < 20


@quiet
def test_a_function_of_a_whole_array_is_inverted_at_any_scale():
    width, targets = np.array([1e-12, 1.0, 1e4]), np.array([[0.5], [-0.99], [2.0], [0.5]])
    start = np.array([[0.0], [0.0], [0.0], [-np.inf]]) * width

    def function(x):
        assert x.shape == start.shape
        return np.tanh(x / width), 1 / np.cosh(x / width) ** 2 / width

    expected = np.array([[np.arctanh(0.5)], [np.arctanh(-0.99)], [np.inf], [-np.inf]]) * width
    assert invert_whole(function, targets, start, width, 1e-5) == approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("q", [-40, -29, -2, -0.0101, -0.0099, 0.0099, 0.0101, 2, 29, 40])
def test_the_generalized_gammas_quantiles_by_every_route(q):
    life = lb.distribution("gengamma", mu=0, sigma=0.02, Q=q)
    p = np.array([1e-40, 1e-29, 1e-6, 0.3, 0.63, 0.64, 0.999])
    assert life.cdf(life.ppf(p)) == approx(p, rel=1e-9, abs=0)
