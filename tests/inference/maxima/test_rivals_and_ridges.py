"""What lies beyond the peak: higher limits, rival peaks, level profiles, and ridges with no MLE."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

import lifebayes as lb

CUT = stats.chi2.ppf(0.95, 1) / 2
# Lieblein and Zelen (1956), in hundreds of millions of revolutions, with five withdrawn.
BEARINGS = {
    "data": np.r_[
        [0.1788, 0.2892, 0.33, 0.4152, 0.4212, 0.456, 0.484, 0.5196, 0.678, 0.6864, 0.6864],
        [0.6888, 0.8412, 0.9312, 1.0584, 1.2792, 1.2804, 1.734],
    ],
    "censoring": lb.Progressive("5, 0*17"),
}
LOCAL_PEAK = [6, 18, 35, 36, 48, 64, 73, 79, 80, 94, 100, 101, 211, 217, 223]
INSPECTIONS = lb.Inspections(40, [24, 168, 500, 1000])
SHARES = (np.arange(30) * 7 % 30 + 0.5) / 30


class RateWeibull(lb.Family):
    parameters = ["k", "lam"]

    def cdf(self, t, k, lam):
        return 1 - np.exp(-lam * t**k)


class AlphaPowerWeibull(lb.Family):
    parameters = ["alpha", "beta", "lam"]

    def cdf(self, t, alpha, beta, lam):
        return (alpha ** (1 - np.exp(-lam * t**beta)) - 1) / (alpha - 1)


def heard(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = lb.fit(*arguments, **options)
    return result, " ".join(str(each.message) for each in caught)


def limiting_height(t):
    """The higher of the best power function and the best Pareto: gengamma's limits in Q."""
    x = np.log(t)
    gap = min(x.max() - x.mean(), x.mean() - x.min())
    return -len(x) * (np.log(gap) + 1) - x.sum()


class TestHigherLimits:
    def test_the_peak_is_kept_and_the_limit_is_named(self):
        with pytest.warns(lb.LifeBayesWarning, match="local peak.*Q runs to infinity.*power func"):
            result = lb.fit(LOCAL_PEAK, dist="gengamma")
        assert result.llf < limiting_height(LOCAL_PEAK)
        assert np.isfinite(result.bse).all()

    @settings(max_examples=8, deadline=None, derandomize=True)
    @given(st.integers(0, 10**6), st.sampled_from([-1, 1]), st.floats(-12, 15))
    def test_gengamma_warns_just_when_a_limit_is_higher(self, seed, sign, log_unit):
        t = np.random.default_rng(seed).weibull(1.5, 15) ** sign * np.exp(log_unit)
        try:
            result, said = heard(t, dist="gengamma")
        except lb.NoEstimateError as refusal:
            assert "Q runs to" in str(refusal)
        else:
            assert ("climbs higher" in said) == (limiting_height(t) > result.llf)

    def test_a_regression_is_surveyed_too(self):
        rows = pd.DataFrame({"t": LOCAL_PEAK * 2, "x": np.repeat([0, 1], 15)})
        with pytest.warns(lb.LifeBayesWarning, match="local peak.*Q runs to infinity"):
            lb.fit("t ~ x", rows, dist="gengamma")

    def test_a_ranking_names_the_family(self):
        with pytest.warns(lb.LifeBayesWarning, match="fit of gengamma: .*local peak"):
            lb.rank(LOCAL_PEAK, dists=["weibull", "gengamma"])


class TestRivals:
    def test_a_rival_is_placed(self):
        with pytest.warns(lb.LifeBayesWarning, match="second peak.*alpha=0.101.*lower by 0.26"):
            result = lb.fit(**BEARINGS, dist=AlphaPowerWeibull)
        assert result.params["alpha"] == approx(3.5e6, rel=0.02)

    def test_swapped_components_are_no_rival(self):
        class TwoExponentials(lb.Family):
            parameters = ["a", "b"]

            def cdf(self, t, a, b):
                return 1 - (np.exp(-a * t) + np.exp(-b * t)) / 2

        t = stats.expon.ppf(SHARES) * np.tile([1, 50], 15)
        result, said = heard(t, dist=TwoExponentials)
        assert result.params.max() > 20 * result.params.min() and said == ""


@pytest.fixture(scope="module")
def censored():
    rng = np.random.default_rng(3)
    life, end = np.round(100 * rng.weibull(1.5, 30), 1) + 0.1, np.round(rng.uniform(30, 200, 30), 1)
    rows = {"time": np.minimum(life, end), "event": life < end}
    return rows, lb.fit(rows, dist="gengamma")


class TestProfiles:
    def test_one_that_levels_off_has_no_limit(self, censored):
        limits = censored[1].conf_int(method="profile")
        assert limits.loc["sigma", "lower"] == 0 and limits.loc["Q", "upper"] == np.inf
        assert limits.loc["Q", "lower"] == approx(0.344, abs=1e-3)

    def test_a_limit_may_lie_in_the_limiting_family(self, censored):
        """The least R(5) is that of a power function, F = (t / end)^k."""
        rows, result = censored
        t, failed = rows["time"], rows["event"]

        def fall(chance):
            def depth(end):
                k = np.log(chance) / np.log(5 / end)
                law = stats.powerlaw(k, scale=end)
                return -law.logpdf(t[failed]).sum() - law.logsf(t[~failed]).sum()

            bounds, options = (t.max(), 3 * t.max()), {"xatol": 1e-7}
            return result.llf + optimize.minimize_scalar(depth, bounds=bounds, options=options).fun

        lower = result.predict(5, method="profile")["lower"].item()
        assert fall(1 - lower) == approx(CUT, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e4, 1e7])
def test_a_rate_form_with_ancillary_covariates_in_any_unit(unit):
    t = np.r_[stats.weibull_min.ppf(SHARES[:15], 2), 1.5 * stats.weibull_min.ppf(SHARES[15:], 3.5)]
    rows = pd.DataFrame({"t": t.round(3) * unit, "g": np.repeat(["a", "b"], 15)})
    result = lb.fit("t ~ 1", rows, dist=RateWeibull, ancillary={"k": "~ g", "lam": "~ g"})
    assert result.llf + 30 * np.log(unit) == approx(-15.4516349, abs=1e-6)
    own = lb.fit(rows.t[:15], dist="weibull")
    assert result.bse["k:Intercept"] == approx(own.bse["shape"] / own.params["shape"], rel=1e-4)


class TestRefusals:
    @pytest.mark.parametrize(
        ("counts", "dist", "reason"),
        [
            ([0, 3, 37, 0], "weibull", "shape runs to infinity, towards.*scale tends to 168\\."),
            ([0, 3, 37, 0], "lognormal", "sigma runs to 0, towards.*mu tends to 5.12\\."),
            ([0, 0, 0, 7], "loglogistic", "shape runs to infinity, towards.*scale tends to 1000"),
            ([0, 40, 0, 0], "weibull", "as shape runs to infinity, towards [a-z ]*\\."),
            ([10, 0, 0, 0], "weibull", "as shape runs to 0 and scale runs to infinity\\."),
            ([10, 0, 0, 0], RateWeibull, "as k runs to 0, while lam tends to 0.288\\."),  # -log ¾
            ([40, 0, 0, 0], "exponential", "as rate runs to infinity\\."),
        ],
    )
    def test_inspection_counts(self, counts, dist, reason):
        with pytest.raises(lb.NoEstimateError, match=reason) as refusal:
            lb.fit(counts, dist=dist, censoring=INSPECTIONS)
        assert "limiting family" not in str(refusal.value)

    def test_one_inspection_leaves_a_level_ridge(self):
        with pytest.raises(lb.NoEstimateError, match="level along a ridge"):
            lb.fit([10], dist="weibull", censoring=lb.Inspections(40, [24]))

    @pytest.mark.parametrize("dist", ["weibull", "gamma", "gompertz"])
    def test_ties(self, dist):
        with pytest.raises(lb.NoEstimateError, match="single fixed lifetime"):
            lb.fit([5, 5, 5, 5], dist=dist)

    @pytest.mark.parametrize(
        ("failed", "reason"),
        [
            ([1, 1, 0], r"as g\[T.c\] runs to infinity\."),
            ([1, 0, 0], r"as g\[T.b\] runs to infinity and g\[T.c\] runs to infinity\."),
            ([0, 1, 1], r"as Intercept runs to infinity, g\[T.b\] runs to -infinity and g"),
        ],
    )
    def test_levels_without_failures(self, failed, reason):
        rows = {"t": [3, 5, 8, 9, 12, 14, 15, 17, 20], "g": list("aaabbbccc")}
        with pytest.raises(lb.NoEstimateError, match=reason):
            lb.fit("Surv(t, d) ~ g", rows | {"d": np.repeat(failed, 3)}, dist="lognormal")


@pytest.mark.parametrize("unit", [1, 100])
def test_a_parameter_that_starts_on_its_plateau_is_still_said_to_run(unit):
    class TwoTerms(lb.Family):
        parameters = ["a", "b", "k"]

        def cdf(self, t, a, b, k):
            return 1 - np.exp(-a * t - b * t**k)

    times = unit * BEARINGS["data"]
    shape = stats.weibull_min.fit(times, floc=0)[0]
    with pytest.raises(lb.NoEstimateError, match=f"a runs to 0, .* k tends to {shape:.3g}"):
        lb.fit(times, dist=TwoTerms)


class Hjorth(lb.Family):
    parameters = ["a", "b", "c"]

    def cdf(self, t, a, b, c):
        return 1 - np.exp(-a * t * t / 2) / (1 + b * t) ** (c / b)


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_a_family_with_no_time_scale_runs_to_one_limit_in_any_unit(unit):
    """As b runs to 0 the hazard tends to the line c + a t, which these data fit best."""
    rng = np.random.default_rng(1)
    rng.standard_exponential(120)  # the sample is the one that follows these draws
    with pytest.raises(lb.NoEstimateError, match="as b runs to 0, while a tends to"):
        lb.fit(unit * rng.weibull(1.4, 40), dist=Hjorth)
