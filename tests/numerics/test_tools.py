"""Logarithms in both tails, links, differences, and roots and peaks without derivatives."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx

from lifebayes.numerics import arrays
from lifebayes.numerics.arrays import quiet
from lifebayes.numerics.links import Link
from lifebayes.numerics.roots import peak, solve_increasing
from lifebayes.numerics.stencil import STEPS, differentiate


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (lambda y: arrays.log1mexp(np.exp(y)), lambda h: mp.log(-mp.expm1(-h))),
        (arrays.log_cdf, lambda h: mp.log(-mp.expm1(-h))),
        (arrays.mirror, lambda h: mp.log(-mp.log(-mp.expm1(-h)))),
        (arrays.log_softplus, lambda h: mp.log(mp.log1p(h))),
        (arrays.log_expm1_exp, lambda h: mp.log(mp.expm1(h))),
    ],
)
def test_logarithms_keep_their_digits_in_both_tails(ours, exact):
    y = np.array([-700, -38, -36, -25, -9, -2.5, 0.3, *np.linspace(1.8, 1.94, 20), 3.0, 3.7, 6.0])
    with mp.workdps(200):
        expected = [float(exact(mp.mpf(np.exp(each)))) for each in y]
    assert quiet(ours)(y) == approx(expected, rel=2e-14, abs=0)


def test_the_log_of_time_zero_can_be_differenced():
    zero, least = quiet(arrays.log_time)(np.array([0.0, 5e-324]))
    assert zero - zero == 0
    assert np.exp(1e-200 * zero) == 0 < np.exp(1e-200 * least)  # as under a minute Weibull shape


@pytest.mark.parametrize("correlation", [0.3, 1.0, 1 + 1e-9])
def test_a_covariance_that_is_singular_or_slightly_indefinite_has_a_factor(correlation):
    covariance = np.array([[1e-8, correlation], [correlation, 1e8]])
    factor = arrays.cholesky(covariance[None])[0]
    assert factor @ factor.T == approx(covariance, rel=max(3e-12, 3 * (correlation - 1)), abs=0)


def test_a_small_value_in_a_vast_range():
    link = Link(0.0, 1e300)
    assert link.value(link.inverse(1e-100)) == approx(1e-100, rel=1e-12, abs=0)


@pytest.mark.parametrize(("order", "error"), [(2, 2e-7), (4, 1e-9)])
def test_the_steps_balance_truncation_against_rounding(order, error):
    at, step = np.linspace(-1, 1, 50)[None], STEPS[order]
    local = differentiate(lambda u: np.exp(u[0]), at, np.full((50, 1, 1), step), order)
    assert local.hessian.ravel() / step**2 == approx(np.exp(at[0]), rel=error)


@quiet
def test_roots_near_far_and_absent():
    targets = np.array([0.5, -3.0, 30.0, 800.0, -800.0])
    found = solve_increasing(lambda x: np.arcsinh(x) - targets, np.zeros(5))
    assert found == approx([*np.sinh(targets[:3]), np.inf, -np.inf], rel=1e-13)


@quiet
def test_a_jump_is_bisected_and_a_smooth_root_is_not():
    calls = []

    def smooth(x):
        calls.append(x)
        return np.log(x / 1e6) + 1e-17

    assert solve_increasing(lambda x: np.sign(x - 0.3), np.zeros(1)) == approx(0.3, abs=3e-13)
    assert solve_increasing(smooth, np.array([9e5]), 4e5) == approx(1e6, rel=1e-14)
    assert len(calls) < 15


@quiet
def test_a_peak_between_candidates_and_one_beyond_them():
    modes = np.array([0.3, -5.0, 9.0])
    place, edge = peak(lambda x: x - np.exp(x - modes), np.arange(-2.0, 3.0)[:, None])
    assert place == approx([0.3, -2, 2], abs=3e-7)
    assert edge.tolist() == [0, -1, 1]
