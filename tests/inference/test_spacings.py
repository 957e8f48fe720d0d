"""The maximum product of spacings, against its definition."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support.life_tests import UNITS, progressive_tests

import lifebayes as lb

TIMES = np.array([0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.5, 7.35])
REMOVALS = np.array([0, 0, 3, 0, 3, 0, 0, 5])
SCHEME = lb.Progressive(REMOVALS)


def log_product(law, args, times, survivors):
    times = np.sort(times)
    gaps = np.diff(law.cdf(times, *args), prepend=0)
    tied = np.diff(times, prepend=0) == 0
    spacings = np.where(tied, law.pdf(times, *args), gaps)
    return np.log(spacings).sum() + law.logsf([times[-1], *survivors], *args).sum()


def brute_force(law, arguments, start, times, survivors):
    found = optimize.minimize(
        lambda u: -log_product(law, arguments(*np.exp(u)), times, survivors),
        np.log(start) + 0.05,
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-9},
    )
    return np.exp(found.x)


def test_one_exponential_failure_has_a_closed_form():
    # (1 - q) q^n with q = exp(-rate x) peaks at q = n / (n + 1).
    res = lb.fit([2.0], dist="exponential", censoring=lb.TypeII(7, 1), method="mps")
    rate = np.log(8 / 7) / 2
    assert res.params["rate"] == pytest.approx(rate, rel=1e-7)
    assert res.bse["rate"] == pytest.approx(1 / (2 * np.sqrt(7 * 8)), rel=1e-6)
    assert res.llf == pytest.approx(np.log(rate) - 14 * rate)
    assert (res.nobs, res.n_failures) == (7, 1)


def test_progressive_weibull():
    res = lb.fit(TIMES, dist="weibull", censoring=SCHEME, method="mps")
    expected = brute_force(
        stats.weibull_min, lambda c, s: (c, 0, s), res.params, TIMES, TIMES.repeat(REMOVALS)
    )
    np.testing.assert_allclose(res.params, expected, rtol=1e-5)
    assert "Maximum product of spacings" in res.summary(t=1).as_text()
    mle = lb.fit(TIMES, dist="weibull", censoring=SCHEME)
    pd.testing.assert_frame_equal(mle.compare("mps", t=1), res.compare(t=1))
    np.testing.assert_allclose(res.compare().loc[["MLE", "MPS"]], [mle.params, res.params])


def test_ties_counts_and_unsorted_rows():
    data = pd.DataFrame(
        {"time": [5, 2, 9, 2, 3, 12.0], "event": [1, 1, 1, 1, 0, 0], "count": [3, 1, 1, 1, 2, 4]}
    )
    res = lb.fit(data, dist="lognormal", method="mps")
    got = [res.params["sigma"], np.exp(res.params["mu"])]
    expected = brute_force(
        stats.lognorm, lambda s, m: (s, 0, m), got, [2, 2, 5, 5, 5, 9.0], [3, 3, 12, 12, 12, 12]
    )
    np.testing.assert_allclose(got, expected, rtol=1e-5)


def test_a_threshold_that_has_no_mle():
    times = 10 + stats.weibull_min(0.6).ppf((np.arange(15) + 0.7) / 15.5)
    with pytest.raises(lb.NoEstimateError):
        lb.fit(times, dist=lb.Threshold("weibull"))
    res = lb.fit(times, dist=lb.Threshold("weibull"), method="mps")
    got = [res.params["shape"], res.params["scale"], times[0] - res.params["threshold"]]
    expected = brute_force(stats.weibull_min, lambda c, s, g: (c, times[0] - g, s), got, times, [])
    np.testing.assert_allclose(got, expected, rtol=1e-4)


def test_a_study_agrees_with_single_fits():
    scheme = lb.TypeI(8, 0.25)  # samples of different lengths, some of them empty
    estimators = {"MLE": lb.Estimator(), "MPS": lb.Estimator(method="mps")}
    study = lb.simulate("exponential", {"rate": 1}, scheme, estimators, reps=12, seed=1)
    rates = study.estimates.xs("MPS", level="estimator")["rate"].to_numpy()
    assert 0 < np.isnan(rates).sum() < 12
    for i, rate in enumerate(rates):
        if len(times := study.sample(i)):
            res = lb.fit(times, dist="exponential", censoring=scheme, method="mps")
            assert rate == pytest.approx(res.params["rate"], rel=1e-6)
        else:
            assert np.isnan(rate)


def test_the_bootstrap_refits_by_spacings():
    # With one failure of one, the estimate is log 2 / x, where the MLE is 1 / x.
    res = lb.fit([1.0], dist="exponential", method="mps")
    limits = res.conf_int(0.5, "bootstrap", reps=4000, seed=1).iloc[0]
    np.testing.assert_allclose(limits, np.log(2) ** 2 / stats.expon.ppf([0.75, 0.25]), rtol=0.08)


FRAME = pd.DataFrame({"time": TIMES, "x": np.arange(8) % 2, "mode": list("abababab")})


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("time ~ x", {"data": FRAME}, "covariates"),
        (FRAME[["time", "mode"]], {"cause": "mode"}, "failure mode"),
        (TIMES, {"censoring": lb.Progressive(REMOVALS, unobserved=1)}, "not timed exactly"),
        (TIMES, {"censoring": lb.Bartholomew(5, 8)}, "went on running"),
        ("Surv(time / 2, time, time > 0) ~ 1", {"data": FRAME}, "entered late"),
        (TIMES, {"prior": lb.Jeffreys()}, "takes no prior"),
        ([], {"censoring": lb.TypeI(5, 1)}, "no failures"),
    ],
)
def test_refusals(source, options, cause):
    with pytest.raises(lb.LifeBayesError, match=cause):
        lb.fit(source, dist="weibull", method="mps", **options)


def test_what_needs_the_likelihood_is_refused():
    res = lb.fit(TIMES, dist="exponential", method="mps")
    with pytest.raises(lb.LifeBayesError, match="Exact intervals"):
        res.conf_int(method="exact")
    with pytest.raises(lb.LifeBayesError, match="Exact intervals"):
        lb.Estimator(method="mps", interval="exact")
    with pytest.raises(lb.LifeBayesError, match="product of spacings"):
        lb.stress_strength(res, lb.fit(TIMES, dist="exponential"))


@settings(max_examples=15)
@given(progressive_tests(), UNITS, st.floats(0.3, 3))
def test_a_weibull_follows_a_change_of_unit_and_a_power_of_time(test, unit, power):
    # Spacings are probabilities, so they are the same on any increasing scale of time.
    times, scheme = test
    plain, moved = (
        lb.fit(each, dist="weibull", censoring=scheme, method="mps").params
        for each in (times, unit * times**power)
    )
    expected = [plain["shape"] / power, unit * plain["scale"] ** power]
    np.testing.assert_allclose(moved, expected, rtol=1e-6)


@settings(max_examples=15)
@given(st.integers(2, 30), st.floats(0.3, 8), UNITS)
def test_equal_spacings_give_back_the_distribution(n, shape, scale):
    # n + 1 spacings that add up to 1 have their greatest product when they are equal.
    times = stats.weibull_min.ppf(np.arange(1, n + 1) / (n + 1), shape, scale=scale)
    res = lb.fit(times, dist="weibull", method="mps")
    np.testing.assert_allclose(res.params, [shape, scale], rtol=1e-6)
