"""Limits near an estimated threshold, where quantities are not smooth in the parameters."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats

from lifebayes import LifeBayesWarning, Threshold, Weak, fit
from lifebayes.inference.posteriors.marginals.drawn import DrawnMarginal
from lifebayes.numerics.links import REAL

LIVES = 70 + np.exp(4.5 + 0.6 * stats.norm.ppf((np.arange(60) + 0.5) / 60))


@pytest.fixture(scope="module")
def alloy():
    return fit(LIVES, dist=Threshold("lognormal"))


def profile_of_failure(t, chance):
    """The highest log-likelihood with F(t) = chance, which then fixes mu."""

    def minus(point):
        threshold, sigma = point[0], np.exp(point[1])
        if not 0 <= threshold < t:
            return np.inf
        mu = np.log(t - threshold) - sigma * stats.norm.ppf(chance)
        x = np.log(LIVES - threshold)
        return (((x - mu) / sigma) ** 2 / 2 + x + np.log(sigma * np.sqrt(2 * np.pi))).sum()

    return -optimize.minimize(minus, [t - 25, -0.8], method="Nelder-Mead").fun


@pytest.mark.parametrize("method", ["log", "wald"])
def test_wald_limits_near_the_threshold_are_refused(alloy, method):
    threshold = alloy.params["threshold"]
    with pytest.warns(LifeBayesWarning, match="Use method='profile'|no standard error"):
        table = alloy.predict([0, threshold - 2, threshold + 5, 150], method=method)
    assert table["lower"].isna().tolist() == [False, True, True, False]
    assert table["se"].isna().tolist() == [False, True, False, False]


def test_the_profile_allows_for_an_earlier_threshold(alloy):
    t = alloy.params["threshold"] - 2
    with pytest.warns(LifeBayesWarning, match="no standard error"):
        row = alloy.predict(t, "failure", method="profile").iloc[0]
    assert row["estimate"] == row["lower"] == 0
    fall = 2 * (alloy.llf - profile_of_failure(t, row["upper"]))
    assert fall == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_a_known_threshold_is_certain():
    held = fit(LIVES, dist=Threshold("lognormal"), fixed={"threshold": 70})
    assert held.predict(60).iloc[0].tolist() == [1, 0, 1, 1]


def test_a_profile_that_meets_the_spike_says_so():
    lives = 100 + 50 * np.random.default_rng(1).weibull(1.8, 15)
    result = fit(lives, dist=Threshold("weibull"))
    with pytest.warns(LifeBayesWarning, match="runs into the spike"):
        row = result.predict(kind=lambda shape: shape, method="profile").iloc[0]
    assert row["lower"] <= 0 < row["estimate"] < row["upper"] < np.inf


def test_the_plots_band_starts_where_the_limits_do(alloy):
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    ax = alloy.plot(ax=Figure().subplots(), t=[60, 80, 120, 150])
    corners = np.vstack([path.vertices for path in ax.collections[0].get_paths()])
    assert corners[:, 0].min() == 120
    assert corners[corners[:, 0] == 120, 1].min() == pytest.approx(
        alloy.predict(120)["lower"].item()
    )


def test_a_posterior_limit_may_lie_in_the_atom_before_the_threshold():
    lives = 100 + 20 * stats.expon.ppf((np.arange(20) + 0.5) / 20)
    model = {"dist": Threshold("exponential"), "fixed": {"rate": 0.05}, "prior": Weak()}
    # The first failure comes a standard exponential time after the threshold.
    t, expected = lives[0] - 1, np.exp(-0.05 * (-np.log(0.025) - 1))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*could be checked only")
        row = fit(lives, **model).predict(t).iloc[0]
    assert row[["lower", "upper"]].tolist() == pytest.approx([expected, 1], abs=1e-4)


def test_a_quantile_of_draws_may_be_an_end_of_the_range():
    v = np.array([[1.0], [2.0], [np.inf], [np.inf]])
    with np.errstate(invalid="ignore"):
        limits = DrawnMarginal(REAL, v, np.full((4, 1), 0.25)).quantile([0.25, 0.8])
    assert limits.ravel().tolist() == [1.5, np.inf]


def test_a_forecast_over_ages_on_both_sides_of_the_threshold():
    ages = np.linspace(1, 300, 400)
    data = {"time": np.append(LIVES, ages), "event": np.arange(460) < 60}
    result = fit(data, dist=Threshold("lognormal"), fixed={"mu": 5, "threshold": 70}, prior=Weak())

    def count(sigma):
        life = stats.lognorm(np.asarray(sigma)[..., None], 70, np.exp(5))
        return (1 - life.sf(ages + 20) / life.sf(ages)).sum(axis=-1)

    assert result.forecast(20)["expected"] == pytest.approx(result.estimate(count), rel=1e-3)
