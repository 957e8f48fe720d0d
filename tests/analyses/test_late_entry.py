"""After late entry, the data and the fit are compared on one condition: the first entry."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import lifebayes as lb

FORMULA = "Surv(entry, time, failed) ~ "
# At risk: 3 at age 2, 3 at age 3, 2 at age 5, and the last unit at age 7.
SMALL = pd.DataFrame(
    {"entry": [1, 1, 1.5, 2.5, 4], "time": [2, 3, 3.5, 5, 7], "failed": [1, 1, 0, 1, 1]}
)
SMALL_SURVIVAL = np.array([1, 2 / 3, 4 / 9, 2 / 9, 0])
# The first unit fails alone, and nobody is watched from age 2 to age 4.
GAP = pd.DataFrame({"entry": [1, 4, 4, 4, 4], "time": [2, 5, 6, 7, 7], "failed": [1, 1, 1, 0, 0]})


def drawn(result, kind, *labels, **options):
    """The (x, y) of the lines whose labels begin so. Each must say on what it is conditional."""
    lines = result.plot(kind, Figure().subplots(), **options).lines
    found = [next(each for each in lines if each.get_label().startswith(k)) for k in labels]
    assert all("given survival to" in each.get_label() for each in found)
    return [each.get_xydata().T for each in found]


def weibull(result):
    return stats.weibull_min(result.params["shape"], scale=result.params["scale"])


def entered_late(seed, size=300):
    """A true Weibull regression, with no unit seen before age 40."""
    rng = np.random.default_rng(seed)
    x, entry = rng.integers(0, 2, 10 * size), rng.choice([40.0, 45.0], 10 * size)
    life, entry = 50 * rng.weibull(3, 10 * size) * 1.5**x, entry + 10 * x
    rows = {"entry": entry, "time": np.minimum(life, entry + 25), "failed": life < entry + 25}
    return pd.DataFrame(rows).assign(x=x)[life > entry].iloc[:size]


def test_the_reliability_plot():
    result = lb.fit(FORMULA + "1", SMALL, dist="weibull")
    (t, curve), (ages, steps) = drawn(result, "reliability", "Weibull", "Kaplan-Meier")
    assert t[0] > 1 and curve == approx(weibull(result).sf(t) / weibull(result).sf(1))
    assert pd.Series(steps).groupby(ages).last()[[1, 2, 3, 5, 7]].tolist() == approx(SMALL_SURVIVAL)


def test_a_plot_that_ends_before_the_first_entry_is_of_new_units():
    result = lb.fit(FORMULA + "1", SMALL, dist="weibull")
    (line,) = result.plot("reliability", Figure().subplots(), t=0.5).lines
    assert line.get_ydata() == approx(weibull(result).sf(line.get_xdata()))


def test_the_probability_plot():
    result = lb.fit(FORMULA + "1", SMALL, dist="weibull")
    (t, line), (_, points) = drawn(result, "probability", "Weibull", "data")
    assert line == approx(1 - weibull(result).sf(t) / weibull(result).sf(1))
    assert points == approx(1 - (SMALL_SURVIVAL[1:] + SMALL_SURVIVAL[:-1]) / 2)


def test_the_residual_plot():
    result = lb.fit(FORMULA + "1", SMALL, dist="weibull")
    [(residuals, _)] = drawn(result, "residuals", "Weibull")
    assert residuals == approx(weibull(result).logsf(1) - weibull(result).logsf([2, 3, 5, 7]))


def test_the_kolmogorov_smirnov_distance():
    result = lb.fit(FORMULA + "1", SMALL, dist="exponential", seed=1)
    fitted = np.exp(-4 / 10.5 * (np.array([2, 3, 5, 7]) - 1))
    distance = np.abs([SMALL_SURVIVAL[:-1] - fitted, SMALL_SURVIVAL[1:] - fitted]).max()
    test = result.gof(20)
    assert test.loc["KS", "statistic"] == approx(distance)
    assert "given survival to the first entry" in str(test)
    assert lb.fit(SMALL.time, dist="exponential").gof(20).columns.name is None


@pytest.mark.parametrize("inspected", [False, True])
def test_after_a_gap_the_estimate_resumes_from_the_fit(inspected):
    rows = GAP.assign(lo=GAP.time - 0.5 * GAP.failed, hi=GAP.time.where(GAP.failed == 1))
    formula = "Surv(lo, hi, type='interval2', entry=entry) ~ " if inspected else FORMULA
    result = lb.fit(formula + "1", rows, dist="exponential")
    resumed = np.exp(-3 * result.params["rate"])
    [(ages, steps)] = drawn(result, "reliability", "Turnbull" if inspected else "Kaplan-Meier")
    expected = [1, 0, resumed, resumed * 3 / 4, resumed / 2]
    assert pd.Series(steps).groupby(ages).last()[[1, 2, 4, 5, 6]].tolist() == approx(expected)
    [(ages, _)] = drawn(result, "probability", "data")
    assert ages.tolist() == ([5, 6] if inspected else [2, 5, 6])


def test_each_level_of_a_regression_has_its_own_first_entry():
    result = lb.fit(FORMULA + "x", entered_late(1), dist="weibull", seed=1)
    for x, entry in enumerate([40, 50]):
        (t, curve), (ages, steps) = drawn(result, "reliability", "Weib", "Kaplan", at={"x": x})
        scale = np.exp(result.params["Intercept"] + x * result.params["x"])
        life = stats.weibull_min(result.params["shape"], scale=scale)
        assert curve == approx(life.sf(t) / life.sf(entry))
        assert np.nanmax(np.abs(steps - np.interp(ages, t, curve))) < 0.15
    assert result.gof(40)["pvalue"].min() > 0.05


@pytest.mark.parametrize("x", [[0, 0, 1, 1, 1], [0, 3, 1, 4, 2]])
def test_a_regression_s_residuals_count_from_each_level_s_first_entry(x):
    rows = SMALL.assign(x=x)
    result = lb.fit(FORMULA + "x", rows, dist="exponential", seed=1)
    rate = np.exp(-result.params["Intercept"] - rows.x * result.params["x"])
    since = rate * (rows.time - rows.groupby("x").entry.transform("min"))
    [(residuals, _)] = drawn(result, "residuals", "exponential")
    assert residuals == approx(np.sort(since[rows.failed == 1]))


def test_with_a_measured_covariate_the_distance_is_that_of_the_cox_snell_residuals():
    rows = entered_late(2, 40).assign(x=lambda rows: rows.x + np.arange(40) / 1000)
    result = lb.fit(FORMULA + "x", rows, dist="exponential", seed=1)
    residuals = stats.CensoredData.right_censored(result.residuals("cox-snell"), ~rows.failed)
    estimate = stats.ecdf(residuals).sf
    steps = np.append(1, estimate.probabilities)
    distance = np.abs([steps[:-1], steps[1:]] - np.exp(-estimate.quantiles)).max()
    assert result.gof(20).loc["KS", "statistic"] == approx(distance)


def test_modes_and_their_whole_unit_share_the_condition():
    rows = SMALL.assign(mode=list("ab-ab"))
    result = lb.fit(FORMULA + "1", rows, dist="exponential", cause="mode")
    for kind in ("reliability", "probability"):
        [(t, line)] = drawn(result, kind, "whole unit")
        assert (line if kind == "reliability" else 1 - line) == approx(np.exp(-4 / 10.5 * (t - 1)))


def test_a_unit_without_a_mode_keeps_the_condition():
    result = lb.fit(
        FORMULA + "1", SMALL.assign(mode=list("ab-ab")), dist="exponential", cause="mode"
    )
    [(t, line)] = drawn(result.without("a"), "reliability", "whole unit")
    assert line == approx(np.exp(-2 / 10.5 * (t - 1)))


def test_a_wrong_family_is_still_rejected():
    rows = entered_late(2, 2000).query("x == 0")
    assert lb.fit(FORMULA + "1", rows, dist="exponential", seed=1).gof(40)["pvalue"].max() < 0.05


def test_an_early_failure_among_the_first_few_entrants_does_not_decide_the_test():
    early = pd.DataFrame({"entry": 39.0, "time": [39.1, 65, 65], "failed": [True, False, False]})
    rows = pd.concat([early, entered_late(3, 600).query("x == 0")])
    test = lb.fit(FORMULA + "1", rows, dist="weibull", seed=1).gof(40)
    assert test.loc["KS", "statistic"] < 0.1 and test["pvalue"].min() > 0.05  # the jump is 1 / 3
