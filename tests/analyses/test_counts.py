"""Predictive counts and waits against scipy's binomial, to the accuracy that the code aims for."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lifebayes as lb
from lifebayes.analyses.counts import mixed_count
from lifebayes.analyses.prediction import Cohorts, Survivors
from lifebayes.analyses.scenarios import Scenarios
from lifebayes.analyses.upcoming import Upcoming
from lifebayes.numerics.arrays import quiet


def known(dist, **params):
    life = lb.distribution(dist, **params)
    return Scenarios(life._law, {k: np.ravel(v) for k, v in life._point.items()}, np.ones(1))


@pytest.mark.parametrize(
    ("n", "p"), [(10**6, 1e-7), (10**6, 1e-3), (30, 0.2), (30, 0.02), (5, 0.5), (5, 0.9)]
)
def test_two_equal_groups_make_one_binomial(n, p):
    _, cdf = mixed_count(np.full((2, 1), n), lambda _: np.full((2, 1), p), np.ones(1), 0.99)
    assert cdf == approx(stats.binom.cdf(np.arange(len(cdf)), 2 * n, p), rel=0, abs=2e-11)


@quiet
def test_units_past_the_end_of_life_are_sure_to_fail():
    old = Cohorts(np.array([[1e10], [2e10]]), np.full((2, 1), 3.0), None)
    assert old.failing(known("weibull", shape=50, scale=1), 1.0, 0.9)[0] == 6


@quiet
@pytest.mark.parametrize("rate", [1e-150, 1.0, 1e150])
def test_the_wait_for_a_failure_far_from_the_length_of_the_test(rate):
    units, levels = Cohorts(np.zeros((1, 1)), np.full((1, 1), 4.0), None), np.array([1e-6, 0.9])
    waits = Upcoming(units, 1, span=1.0).quantiles(known("exponential", rate=rate), levels)
    assert waits[0] == approx(-np.log1p(-levels) / (4 * rate), rel=3e-9, abs=0)


@quiet
def test_a_rule_for_the_ages_is_refused_if_it_fails_in_any_scenario():
    ages, shapes = np.geomspace(0.01, 1.2, 400), np.array([1.0, 1.0, 9.0])
    rows = {"time": np.r_[ages, 0.5, 0.7], "event": np.arange(402) >= 400}
    problem = lb.LifetimeModel("Surv(time, event) ~ 1", rows, dist="weibull").problem
    u = {"shape": np.log(shapes), "scale": np.zeros(1)}
    scenarios = Scenarios(problem.model, u, np.full(3, 1 / 3))
    mean = Survivors(problem.record.sample).failures_within(scenarios, 0.1, 0.05)[0]
    chances = -np.expm1(ages[:, None] ** shapes - (ages[:, None] + 0.1) ** shapes)
    assert mean == approx(chances.sum() / 3, rel=1e-7)
