"""The rules for integrals over time, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import erfcx

from lifebayes.numerics.arrays import quiet
from lifebayes.numerics.integrals import gauss_panels, log_integral


@quiet
def integral(g, end=np.inf, marks=(0.0, 1.0)):
    """Of one function of w."""
    log_end, marks = np.log([end]), np.array(marks)[:, None]
    return np.exp(log_integral(lambda x, _: np.log(g(np.exp(x))), log_end, marks)).item()


@pytest.mark.parametrize("end", [0.0, 1e-200, 1e-3, 1.0, 30.0, 1e200, np.inf])
def test_an_exponential_up_to_any_end(end):
    assert integral(lambda w: np.exp(-w), end) == approx(-np.expm1(-end), rel=1e-12, abs=0)


@quiet
def test_many_lanes_with_poor_marks_keep_nine_digits():
    rate = np.geomspace(0.01, 100, 1500)

    def log_g(x, lanes):
        return -rate[lanes] * np.exp(x) - np.exp(2 * x)

    marks = np.array([0 * rate, 0 * rate + 1])
    ours = np.exp(log_integral(log_g, np.inf + rate, marks))
    assert ours == approx(np.sqrt(np.pi) / 2 * erfcx(rate / 2), rel=1e-9, abs=0)


def test_an_infinite_slope_at_the_end():
    root = integral(lambda w: np.maximum(1 - w, 0) ** 0.01, 1.0, marks=(-1e-40, 0.0))
    assert root == approx(1 / 1.01, rel=1e-10)


def test_a_fall_too_near_the_end_to_matter():
    assert integral(np.ones_like, 1.0, marks=(-2e-300, -1e-300)) == approx(1, rel=1e-12)


def test_a_jump_at_marks_that_coincide():
    assert integral(lambda w: np.where(w <= 1, 1.0, 0.0), marks=(0.0, 0.0)) == approx(1, rel=1e-9)


def test_a_first_mark_at_which_nothing_is_left():
    assert integral(lambda w: np.exp(-w), marks=(7.0, 8.0)) == approx(1, rel=1e-9)


def test_a_kink_costs_digits_and_a_jump_is_refused():
    assert integral(lambda w: np.maximum(1 - w / 3, 0)) == approx(1.5, rel=1e-5)
    assert np.isnan(integral(lambda w: np.where(w < 0.5, 1.0, 0.9) * np.exp(-w)))


@pytest.mark.parametrize(("known_up_to", "expected"), [(19.2, 1.0), (17.5, np.nan)])
def test_unknown_values_are_ignored_only_where_they_cannot_matter(known_up_to, expected):
    ours = integral(lambda w: np.where(w < known_up_to, np.exp(-w), np.nan))
    assert ours == approx(expected, rel=1e-7, nan_ok=True)


def test_gauss_panels_give_twelve_digits():
    nodes, weights = gauss_panels(np.array([0.0, 2.0, 3.0]))
    assert weights @ np.exp(nodes) == approx(np.expm1(3), rel=1e-13)
