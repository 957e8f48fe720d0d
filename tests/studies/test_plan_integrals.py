"""A plan's integrals against closed forms, where the nodes or the differences are under strain."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import betaln, gamma

import lifebayes as lb

EXPONENTIAL = lb.distribution("exponential", rate=1)


@pytest.mark.parametrize(("n", "r"), [(1, 1), (3, 3), (40, 1), (5000, 14), (5000, 2500)])
def test_an_exponential_order_statistic(n, r):
    plan = lb.plan(lb.TypeII(n, r), EXPONENTIAL)
    assert plan.duration == approx((1 / (n - np.arange(r))).sum(), rel=1e-11, abs=0)
    assert np.asarray(plan.information) == approx(r, rel=1e-11)


@pytest.mark.parametrize("shape", [1.002, 1.2])
def test_the_last_failure_in_a_long_tail(shape):
    plan = lb.plan(lb.TypeII(4, 4), lb.distribution("lomax", shape=shape, scale=1))
    assert plan.duration == approx(4 * np.exp(betaln(4, 1 - 1 / shape)) - 1, rel=1e-8)


def test_a_tail_within_rounding_of_having_no_mean():
    with pytest.warns(lb.LifeBayesWarning, match="duration is infinite"):
        plan = lb.plan(lb.TypeII(4, 4), lb.distribution("lomax", shape=1 + 1e-12, scale=1))
    assert plan.duration == np.inf


def test_the_information_of_a_steep_log_logistic():
    plan = lb.plan(lb.TypeII(9, 9), lb.distribution("loglogistic", shape=500, scale=1))
    expected = [(np.pi**2 + 3) / 500**2, 3 * 500**2]
    assert np.diag(np.asarray(plan.information)) == approx(expected, rel=2e-11, abs=0)


def test_one_inspection_of_a_steep_weibull():
    life = lb.distribution("weibull", shape=100, scale=1)
    plan = lb.plan(lb.Inspections(n=10, times=[1.0]), life, fixed="shape")
    assert np.asarray(plan.information) == approx(10 * 100**2 / np.expm1(1), rel=1e-8)


@pytest.mark.parametrize("shape", [2.1, 3])
def test_the_information_about_a_weibull_threshold(shape):
    life = lb.distribution(lb.Threshold("weibull"), shape=shape, scale=1, threshold=1)
    plan = lb.plan(lb.TypeII(5, 5), life, fixed=["shape", "scale"])
    assert np.asarray(plan.information) == approx(5 * (shape - 1) ** 2 * gamma(1 - 2 / shape))


def test_a_threshold_whose_information_the_nodes_cannot_reach_is_refused():
    life = lb.distribution(lb.Threshold("weibull"), shape=2.058, scale=1, threshold=1)
    with pytest.raises(lb.LifeBayesError, match="no finite Fisher information"):
        lb.plan(lb.TypeII(5, 5), life)


def test_a_slight_chance_that_a_test_never_ends():
    life = lb.distribution(lb.Cure("exponential"), rate=1, cured=2e-6)
    assert lb.plan(lb.TypeII(3, 1), life).duration == approx(1 / 3, rel=1e-4)
    with pytest.raises(lb.LifeBayesError, match="never"):
        lb.plan(lb.TypeII(2, 1), life)


def test_a_long_tail_that_a_plain_cdf_loses():
    class Plain(lb.Family):
        parameters = ["a"]

        def cdf(self, t, a):
            values = np.array(1 - (1 + t * t) ** -(1 + 1 / a), dtype=float)
            values[values < 0] = 0
            return values

    assert lb.plan(lb.TypeII(1, 1), lb.distribution(Plain, a=1)).duration == approx(np.pi / 4, 1e-7)
