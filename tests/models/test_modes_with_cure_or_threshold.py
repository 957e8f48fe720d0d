"""Failure modes whose families have a cured share or a threshold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad

from lifebayes import Cure, Jeffreys, LifeBayesError, LifeBayesWarning, Threshold, TypeII, Weak, fit

EVEN = (np.arange(20) + 0.5) / 20


def sheet(first, second, survivors, age):
    modes = ["a"] * len(first) + ["b"] * len(second) + [None] * survivors
    times = np.concatenate([first, second, np.full(survivors, age)])
    return pd.DataFrame({"time": times, "event": pd.notna(modes), "mode": modes})


WEAR = sheet(-200 * np.log1p(-0.7 * EVEN), 100 - 60 * np.log1p(-0.9 * EVEN), 10, 250.0)
EARLY = sheet(-10 * np.log1p(-EVEN), -14 * np.log1p(-EVEN), 60, 50.0)
FAMILIES = {"a": "exponential", "b": Threshold("exponential")}


def test_a_modes_own_model_does_not_forecast():
    again = fit(WEAR, dist="weibull", cause="mode").causes["a"].model.fit()
    for call in (again.forecast, again.next_failures):
        with pytest.raises(LifeBayesError, match="cannot tell which units are still running"):
            call(1)


def test_a_threshold_at_a_modes_first_failure_is_not_certain():
    unit = fit(WEAR, dist=FAMILIES, cause="mode", seed=1)
    with pytest.warns(LifeBayesWarning, match="first failure itself|NaN for b:threshold"):
        assert unit.conf_int().loc["b", "threshold"].isna().all()
    limits = unit.conf_int(method="bootstrap", reps=40).loc["b", "threshold"]
    assert limits["lower"] < limits["upper"] < WEAR["time"][20]


def test_a_unit_has_wald_limits_only_where_a_threshold_hardly_matters():
    lives = 100 + 80 * stats.weibull_min.ppf(EVEN, 2.5)
    data = sheet(-200 * np.log1p(-0.7 * EVEN), lives, 0, 1.0)
    unit = fit(data, dist={"a": "exponential", "b": Threshold("weibull")}, cause="mode")
    assert "Mode 'b': With a threshold, Wald limits" in str(unit.summary())
    assert unit.predict(5).to_numpy() == pytest.approx(unit.causes["a"].predict(5).to_numpy())
    with pytest.warns(LifeBayesWarning, match="threshold is uncertain"):
        assert unit.predict(lives[0] - 1)["lower"].isna().all()


def test_the_bootstrap_when_every_mode_spares_some_units():
    model = {"dist": Cure("exponential"), "cause": "mode", "seed": 1}
    unit = fit(EARLY, **model)  # the last time is a failure, so the watch has no set end
    limits = unit.conf_int(method="bootstrap", reps=60)
    assert limits.xs("cured", level=1).to_numpy() == pytest.approx(
        unit.conf_int().xs("cured", level=1).to_numpy(), abs=0.1
    )
    waiting = fit(EARLY[EARLY["event"]], censoring=TypeII(100), **model)
    with pytest.raises(LifeBayesError, match="may never come"):
        waiting.conf_int(method="bootstrap", reps=60)


def test_the_posterior_of_a_unit_with_a_threshold():
    known = {"a": {}, "b": {"rate": 0.015}}
    unit = fit(WEAR, dist=FAMILIES, cause="mode", fixed=known, prior=Weak())
    # The threshold's uniform prior meets a likelihood that is exponential in it.
    first, slope = WEAR["time"][20], 0.015 * (WEAR["time"] >= WEAR["time"][20]).sum()
    expected = unit.causes["a"].params["rate"] * unit.causes["b"].params["threshold"]
    assert unit.causes["b"].params["threshold"] == pytest.approx(first - 1 / slope, rel=1e-3)
    mean = unit.estimate(lambda rate, threshold: rate["a"] * threshold["b"])
    assert mean == pytest.approx(expected, rel=1e-3)


def test_a_units_mean_life_has_only_the_moments_that_exist():
    data = sheet([1.0], [2.0], 1, 5.0)  # the total rate is gamma(2, 8), so 1 / rate has no variance
    unit = fit(data, dist="exponential", cause="mode", prior=Jeffreys())
    with pytest.warns(LifeBayesWarning, match="standard deviation of mean life is NaN"):
        assert unit.predict(kind="mean_life").iloc[0, :2].tolist() == pytest.approx(
            [8, np.nan], rel=5e-3, nan_ok=True
        )
    with pytest.warns(LifeBayesWarning, match="does not exist"):
        assert np.isnan(unit.without("b").mean_life())


def test_the_mean_life_of_a_threshold_beside_a_steep_mode():
    """No unit fails before the threshold, to rounding, which once made an endless recursion."""
    known = {"a": {"threshold": 0.5}, "b": {"shape": 60}}
    families = {"a": Threshold("exponential"), "b": "weibull"}
    found = fit([1.0, 1.5, 2.0, 2.1], dist=families, cause=list("aabb"), fixed=known)
    rate, scale = found.params
    later = quad(lambda t: np.exp(-rate * (t - 0.5) - (t / scale) ** 60), 0.5, 3, points=[2])[0]
    assert found.mean_life() == pytest.approx(0.5 + later, rel=1e-8)
