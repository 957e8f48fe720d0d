"""A threshold's distribution and its MLE, against closed forms and profile likelihoods."""

import numpy as np
import pytest
from scipy import optimize, stats
from support.shifted import LIVES, WAITS

import lifebayes as lb
from lifebayes import Threshold, distribution, fit


def test_nothing_fails_before_the_threshold():
    law = distribution(Threshold("exponential"), rate=2, threshold=3)
    assert (law.sf(2.9), law.pdf(2.9), law.hazard(0)) == (1, 0, 0)
    assert (law.mean(), law.ppf(0)) == pytest.approx((3.5, 3))
    assert repr(law) == "distribution(Threshold('exponential'), rate=2, threshold=3)"


@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
def test_the_lognormal_threshold_is_the_interior_peak(unit):
    def score(threshold):  # of the profile likelihood (Cohen, 1951)
        x = np.log(WAITS - threshold)
        return ((1 + (x - x.mean()) / x.var()) / (WAITS - threshold)).sum()

    expected = optimize.brentq(score, 1, WAITS.min() - 0.1, xtol=1e-12)
    result = fit(WAITS * unit, dist=Threshold("lognormal"))
    assert result.params["threshold"] == pytest.approx(expected * unit, rel=1e-8)


def test_the_exponentials_threshold_is_the_first_failure():
    result, first = fit(WAITS, dist=Threshold("exponential"), seed=1), WAITS.min()
    rate = 1 / (WAITS - first).mean()
    np.testing.assert_allclose(result.params, [rate, first], rtol=1e-12)
    np.testing.assert_allclose(result.bse, [rate / 5, np.nan], rtol=1e-6)
    with pytest.warns(lb.LifeBayesWarning, match="first failure itself|NaN for threshold"):
        assert "first failure itself" in " ".join(str(result.summary()).split())
    # The first of 25 failures comes an exponential time after the threshold.
    gaps = first - result.conf_int(method="bootstrap", reps=400).loc["threshold"]
    np.testing.assert_allclose(gaps * 25 * rate, [3.69, 0.025], rtol=0.2, atol=0.03)


def test_a_very_flat_peak_is_still_a_peak():
    times = 31 + 0.15 * stats.lognorm(0.011).ppf((np.arange(30) + 0.5) / 30) / 0.011 - 0.15 / 0.011
    places = np.linspace(0, 30, 3001)
    x = np.log(times[:, None] - places)
    profile = -x.sum(axis=0) - 30 * np.log(x.std(axis=0))
    assert 0 < profile.argmax() < 3000
    result = fit(times, dist=Threshold("lognormal"))
    assert result.params["threshold"] == pytest.approx(places[profile.argmax()], abs=0.05)


def test_the_summary_warns_against_a_thresholds_wald_limits():
    assert "too narrow" in str(fit(LIVES, dist=Threshold("weibull")).summary())
