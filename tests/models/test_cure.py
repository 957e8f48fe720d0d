"""A cured share, against Meeker's published fit and brute force."""

import pickle

import numpy as np
import pytest
from scipy import stats
from support.shifted import CIRCUIT_TEST, CIRCUITS, LIVES, frame

import lifebayes as lb
from lifebayes import Cure, Threshold, distribution, fit


def test_some_units_never_fail():
    law = distribution(Cure(stats.gamma), a=2, scale=3, cured=0.3)
    assert law.mean() == law.ppf(0.71) == np.inf
    assert law.sf(np.inf) == pytest.approx(0.3)
    assert np.isinf(law.rvs(4000, seed=1)).mean() == pytest.approx(0.3, abs=0.025)
    assert distribution(Cure("exponential"), rate=2, cured=0).mean() == pytest.approx(0.5)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
def test_meekers_circuits_in_any_unit(unit):
    result = fit(CIRCUITS * unit, dist=Cure("weibull"), censoring=lb.TypeI(4156, 1370 * unit))
    np.testing.assert_allclose(result.params, [0.495976, 28.3672 * unit, 0.99325555], rtol=2e-6)
    assert result.llf + 28 * np.log(unit) == pytest.approx(-293.03289, abs=1e-5)


class Fading(lb.Family):
    parameters = ["rate"]

    def cumulative_hazard(self, t, rate):
        return rate * t


def test_a_users_family_and_pickling():
    family = Cure(Fading)
    lb.check_family(family)
    assert repr(pickle.loads(pickle.dumps(Threshold(family)))) == "Threshold(Cure(Fading))"
    result = pickle.loads(pickle.dumps(fit(CIRCUITS, dist=family, censoring=CIRCUIT_TEST)))
    expected = fit(CIRCUITS, dist=Cure("exponential"), censoring=CIRCUIT_TEST)
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-8)


def test_cured_units_outlive_a_fixed_range():
    times = np.random.default_rng(0).beta(2, 3, 30)
    result = fit(times, dist=Cure(stats.beta), censoring=lb.TypeI(50, 2))
    assert result.params["cured"] == pytest.approx(0.4, rel=1e-8)


def test_the_bootstrap_keeps_replicates_with_no_cure():
    data = frame(np.append(LIVES, np.inf), 400)
    limits = fit(data, dist=Cure("weibull"), seed=1).conf_int(method="bootstrap", reps=100)
    assert limits.loc["cured"].iloc[0] == 0
    assert 0.04 < limits.loc["cured"].iloc[1] < 0.125  # 2 to 5 survivors of 41


def test_a_scheme_that_may_wait_for_ever():
    law = distribution(Cure("weibull"), shape=2, scale=1, cured=0.6)
    for call in (lambda s: s.sample(law, seed=1), lambda s: lb.plan(s, law)):
        for scheme in (lb.TypeII(30, 25), lb.Progressive([0] * 20)):
            with pytest.raises(lb.LifeBayesError, match="may never come"):
                call(scheme)
    assert len(lb.HybridI(30, 25, 9.0).sample(law, seed=1)) < 25


def test_the_posterior_of_a_cured_share():
    prior = {"rate": lb.Gamma(2, 100), "cured": stats.beta(2, 1)}
    result = fit(CIRCUITS, dist=Cure("exponential"), censoring=CIRCUIT_TEST, prior=prior)
    rate, liable = np.meshgrid(np.geomspace(1e-3, 0.06, 400), np.geomspace(1e-3, 0.03, 400))
    height = 28 * np.log(liable * rate) - rate * CIRCUITS.sum()
    height += 4128 * np.log1p(liable * np.expm1(-1370 * rate))
    weight = np.exp(height - height.max()) * rate**2 * np.exp(-100 * rate) * (1 - liable) * liable
    expected = [np.average(each, weights=weight) for each in (rate, liable)]
    np.testing.assert_allclose([result.params["rate"], 1 - result.params["cured"]], expected, 1e-6)
