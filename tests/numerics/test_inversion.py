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


@quiet
def inverse(function, targets, slope=lambda x: np.nan * x):
    targets = np.array(targets, dtype=float)
    return invert_increasing(lambda x, _: (function(x), slope(x)), targets, 0 * targets)


def test_roots_over_the_whole_range_of_floats():
    targets = np.array([-600.0, -20.0, 1e-3, 0.7, 666.0])
    assert inverse(np.arcsinh, targets) == approx(np.sinh(targets), rel=1e-12, abs=0)
    assert inverse(np.tanh, [-2, 2]).tolist() == [-np.inf, np.inf]


def test_the_last_step_leaves_only_rounding():
    targets = np.linspace(0.5, 30, 200)
    assert inverse(np.expm1, targets, np.exp) == approx(np.log1p(targets), rel=2e-15, abs=0)


def test_a_small_miss_on_a_plateau_is_no_root():
    assert inverse(np.exp, [1e-12], np.exp) == approx(np.log(1e-12), rel=1e-12)


@pytest.mark.parametrize("place", [0.0, 3.3, -1e100])
def test_a_jump_is_found_to_rounding(place):
    found = inverse(lambda x: np.where(x > place, 1.0, -1.0), [0])
    assert found == approx(place, rel=2e-14, abs=2e-17)


@pytest.mark.parametrize("edge", [2.3, 5.0, 7.77, 31.4])
def test_a_root_is_found_beside_unknown_values_but_not_among_them(edge):
    roots = edge + np.array([-0.0012, 0.002])
    found = inverse(lambda x: np.where(x < edge, np.exp(x), np.nan), np.exp(roots))
    assert found == approx([roots[0], np.nan], nan_ok=True)
    jump = inverse(lambda x: np.where(x < edge, np.sign(x - roots[0]), np.nan), [0])
    assert jump == approx(roots[0])


@pytest.mark.parametrize(("width", "expected"), [(0.0, 1.0), (1e-5, np.nan)])
def test_a_jump_that_is_unknown_only_on_the_jump(width, expected):
    found = inverse(lambda x: np.where(abs(x - 1) > width, np.sign(x - 1), np.nan), [0])
    assert found == approx(expected, nan_ok=True)


@pytest.mark.parametrize("q", [-40, -29, -2, -0.0101, -0.0099, 0.0099, 0.0101, 2, 29, 40])
def test_the_generalized_gammas_quantiles_by_every_route(q):
    life = lb.distribution("gengamma", mu=0, sigma=0.02, Q=q)
    p = np.array([1e-40, 1e-29, 1e-6, 0.3, 0.63, 0.64, 0.999])
    assert life.cdf(life.ppf(p)) == approx(p, rel=1e-9, abs=0)
