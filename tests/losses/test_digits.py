"""Estimates and risks where rounding or a search could cost them their digits."""

import numpy as np
from pytest import approx
from scipy import stats

import lifebayes as lb

RATE = {"data": [1, 2, 5], "dist": "exponential", "prior": lb.Gamma(2, 2)}  # Gamma(5, 10)


def test_tierney_kadane_by_the_generating_function():
    """For a gamma's own variable its ratios are exact, so only the differences are in error."""
    result = lb.fit(**RATE, method="tierney-kadane")
    assert result.estimate(lambda rate: rate - 1) == approx(-0.5, rel=1e-4)
    for c in (1e-7, 1e-3, 0.03):
        assert result.hazard(1, lb.Linex(c)) == approx(5 * np.log1p(c / 10) / c, rel=5e-5)
    assert result.predict(0).iloc[0, :2].tolist() == approx([1, 0], abs=1e-6)


def test_tierney_kadane_keeps_the_digits_of_a_small_variance():
    row = lb.fit(**RATE, method="tierney-kadane").predict(1e-6).iloc[0]
    assert row.iloc[1] == approx(1e-6 * np.sqrt(5) / 10, rel=1e-3)


def test_the_linex_risk_when_it_is_all_but_symmetric():
    risk = lb.fit(**RATE, loss=lb.Linex(1e-13)).posterior_risk()["rate"]
    assert risk == approx(1e-26 * 0.05 / 2, rel=1e-6, abs=0)


def test_a_balanced_loss_with_a_kink_gives_a_quantile():
    class Shortfall(lb.Loss):
        def __call__(self, estimate, value):
            return np.where(estimate > value, 1, -3) * (estimate - value)

    # The MLE's point mass of 0.2 lies below the estimate, which is the mixture's upper quartile.
    result = lb.fit(**RATE, loss=lb.Balanced(Shortfall(), 0.2))
    assert result.params["rate"] == approx(stats.gamma.ppf(0.55 / 0.8, 5, scale=0.1), rel=1e-6)
