"""A threshold comes before every failure, whatever the kind of row and whatever the slopes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import lifebayes as lb

X = np.tile([0.0, 1, 2], 10)
P = (np.arange(30) * 7 % 30 + 0.5) / 30
WEIBULL = pd.DataFrame(
    {"t": ((1 + stats.weibull_min.ppf(P, 2.5)) * np.exp(0.3 * X)).round(3), "x": X}
)
EXPONENTIAL = pd.DataFrame({"t": ((1 + stats.expon.ppf(P)) * np.exp(0.3 * X)).round(3), "x": X})
WEIBULL3, EXPONENTIAL2 = lb.Threshold("weibull"), lb.Threshold("exponential")
INSPECTED = {"data": [0, 9, 6, 4, 2], "censoring": lb.Inspections(25, [1, 2, 3, 4, 5])}


def test_an_interval_that_ends_at_the_threshold_has_no_chance():
    result = lb.fit(**INSPECTED, dist=EXPONENTIAL2)
    assert (result.params["threshold"], result.llf) == approx((1.05046, -37.50548), abs=1e-5)
    with pytest.raises(lb.DataError, match="had failed by time 2"):
        lb.fit(**INSPECTED, dist=EXPONENTIAL2, fixed={"threshold": 2})


def test_spacings_keep_the_first_spacing():
    result = lb.fit([5, 6.5, 8, 11, 14, 20], dist=EXPONENTIAL2, method="mps")
    assert result.params["threshold"] == approx(3.72317, rel=1e-5)


@pytest.mark.parametrize("method", ["log", "wald", "bootstrap"])
@pytest.mark.filterwarnings("ignore::lifebayes.LifeBayesWarning")
def test_no_limit_is_past_the_first_failure(method):
    times = np.round(100 + 50 * np.random.default_rng(2).weibull(1.6, 25), 1)
    limits = lb.fit(times, dist=WEIBULL3).conf_int(0.01, method, reps=40, seed=1)
    assert times.min() * (1 - 1e-12) < limits.loc["threshold", "upper"] <= times.min()


def test_with_covariates_the_limit_is_the_latest_that_any_slope_allows():
    upper = lb.fit("t ~ x", WEIBULL, dist=WEIBULL3).conf_int(1e-6).loc["threshold", "upper"]
    assert upper == approx(WEIBULL["t"][X == 0].min())


def test_a_known_threshold_finds_a_feasible_slope():
    result = lb.fit("t ~ x", WEIBULL.assign(x=X + 1), dist=WEIBULL3, fixed={"threshold": 1.3})
    assert (result.params["x"], result.llf) == approx((-0.0912942, -42.1461134), abs=1e-6)


def test_a_known_threshold_that_no_slope_allows_is_refused():
    with pytest.raises(lb.DataError, match="no coefficients put every failure after it"):
        lb.fit("t ~ x", WEIBULL, dist=WEIBULL3, fixed={"threshold": 1.5})


def best_slope(rows, threshold=None):
    """With the threshold at the first failure and the rate at its best, one dimension is left."""

    def loss(slope):
        ages = rows["t"].to_numpy() * np.exp(-slope * rows["x"].to_numpy())
        if threshold is not None and ages.min() < threshold:
            return 1e3 + slope
        mean = (ages - (threshold or ages.min())).mean()
        return len(ages) * (np.log(mean) + 1) + slope * rows["x"].sum()

    best = optimize.minimize_scalar(loss, (0, 0.3, 1), method="golden", options={"xtol": 1e-12})
    return best.x, -best.fun


@pytest.mark.parametrize("threshold", [None, 1.0])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_the_two_parameter_exponential_has_a_regression(threshold, unit):
    held = threshold and {"threshold": threshold * unit}
    result = lb.fit(
        "t ~ x", EXPONENTIAL.assign(t=EXPONENTIAL["t"] * unit), dist=EXPONENTIAL2, fixed=held
    )
    found = result.params["x"], result.llf + 30 * np.log(unit)
    assert found == approx(best_slope(EXPONENTIAL, threshold), rel=1e-6)
    with pytest.warns(lb.LifeBayesWarning, match="no standard error for x|A limit is NaN"):
        table = result.summary().to_frame()
    assert table.loc["x", ["se", "lower", "upper"]].isna().all()
    assert table.loc["rate", "se"] == approx(result.params["rate"] / np.sqrt(30))


def test_a_spike_that_soon_passes_the_peak_is_announced():
    times = [114.7, 129.5, 136.9, 139.9, 143.3, 148.1, 164.1, 164.9, 204.3, 215.1]
    with pytest.warns(lb.LifeBayesWarning, match="as the threshold nears the first failure"):
        result = lb.fit(times, dist=WEIBULL3)
    shape, _, scale = stats.weibull_min.fit(times, floc=114.698)
    assert stats.weibull_min.logpdf(times, shape, 114.698, scale).sum() > result.llf
    assert result.params["threshold"] < 113


def test_an_estimate_on_the_cusp_at_an_inspection_is_announced():
    test = {"data": [0, 0, 13, 8, 9, 4, 1, 4], "censoring": lb.Inspections(40, np.arange(1, 9))}
    test["dist"] = WEIBULL3
    with pytest.warns(lb.LifeBayesWarning, match="at a corner of the likelihood"):
        result = lb.fit(**test)
    estimate, error = result.params["threshold"], result.bse["threshold"]
    assert estimate == approx(2, abs=1e-4)
    for side in (-2, 2):  # where a parabola would have fallen by 2
        assert result.llf - lb.fit(**test, fixed={"threshold": estimate + side * error}).llf < 0.2


def test_a_prior_that_tames_tied_first_failures_has_a_summary():
    prior = {
        "shape": stats.uniform(1.2, 3),
        "scale": lb.Gamma(5, 1),
        "threshold": stats.uniform(0, 9),
    }
    result = lb.fit([5, 5, 6.5, 8, 9, 11, 14], dist=WEIBULL3, prior=prior)
    assert 0 < result.summary().to_frame().loc["threshold", "upper"] < 5


@pytest.mark.parametrize("seed", range(4))
def test_a_known_threshold_whose_tightest_bound_is_at_the_reference_level(seed):
    times = (1 + 0.5 * np.random.default_rng(seed).weibull(1.6, 30)) * np.exp(0.33 * X)
    result = lb.fit("t ~ x", {"t": times, "x": X}, dist=WEIBULL3, fixed={"threshold": 1.0})

    def loss(u):
        ages = times * np.exp(-u[0] * X) - 1
        return u[0] * X.sum() - stats.weibull_min.logpdf(ages, u[1], scale=u[2]).sum()

    best = optimize.minimize(loss, [0.3, 1.6, 0.5], method="Nelder-Mead", tol=1e-9)
    assert result.llf == approx(-best.fun, abs=1e-7)


def test_with_the_slopes_held_a_threshold_may_be_held_at_the_first_failure():
    first = EXPONENTIAL["t"].min()
    result = lb.fit("t ~ x", EXPONENTIAL, dist=EXPONENTIAL2, fixed={"threshold": first, "x": 0})
    assert result.params["rate"] == approx(1 / (EXPONENTIAL["t"].mean() - first))
    with pytest.raises(lb.DataError, match="for covariates of zero"):
        lb.fit("t ~ x", EXPONENTIAL, dist=EXPONENTIAL2, fixed={"threshold": first, "x": 1})


@pytest.mark.parametrize("unit", [1e-6, 1e7])
@pytest.mark.parametrize(
    ("dist", "scale"), [("gompertz", "Intercept"), (lb.Threshold("gompertz"), "scale")]
)
def test_holding_the_time_scale_at_its_estimate_changes_nothing_in_any_unit(dist, scale, unit):
    rows = WEIBULL.assign(t=WEIBULL.t * unit, x=X + 1)
    free = lb.fit("t ~ x", rows, dist=dist)
    held = lb.fit("t ~ x", rows, dist=dist, fixed={scale: free.params[scale]})
    assert held.llf == approx(free.llf, abs=1e-5)


def test_a_peak_at_or_beside_an_inspection_is_placed_exactly():
    """The places were found by scipy, on the multinomial likelihood."""
    times = [1, 2, 3, 4, 5, 6, 8]
    with pytest.raises(lb.NoEstimateError, match=r"near threshold=2, at a corner"):
        lb.fit([0, 0, 14, 12, 3, 2, 3], dist=EXPONENTIAL2, censoring=lb.Inspections(40, times))
    counts, scheme = [0, 0, 39, 30, 14, 14, 3], lb.Inspections(100, times)
    with pytest.warns(lb.LifeBayesWarning, match="at a corner"):
        result = lb.fit(counts, dist=lb.Threshold("gamma"), censoring=scheme)
    assert (result.params["threshold"], result.llf) == approx((1.9984, -142.121), abs=1e-3)


@pytest.mark.parametrize("dist", [EXPONENTIAL2, lb.Threshold("gompertz")])
@pytest.mark.parametrize("lots", ["aaaaaabb", "bbbbbbaa"])
def test_a_lot_with_no_failures_has_no_coefficient_on_the_boundary_either(dist, lots):
    rows = {"t": [0.9, 1.2, 1.3, 2.1, 2.1, 3.2, 2.4, 2.8], "g": [*lots]}
    with pytest.raises(lb.NoEstimateError, match=f"g = '{lots[-1]}'"):
        lb.fit(f"Surv(t, g == '{lots[0]}') ~ g", rows, dist=dist)


def test_survivors_on_both_sides_determine_a_slope_in_any_unit():
    t, x = [0.9, 1.2, 1.3, 2.1, 2.1, 3.2, 2.4, 2.8, 1.5, 1.9], np.r_[[0.0] * 6, -1, 1, -1, 1]
    plain, small = (
        unit * lb.fit("Surv(t, x == 0) ~ x", {"t": t, "x": unit * x}, dist=EXPONENTIAL2).params["x"]
        for unit in (1, 1e-8)
    )
    assert small == approx(plain, rel=1e-4)
