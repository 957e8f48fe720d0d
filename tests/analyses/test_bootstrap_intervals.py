"""Studentised and bias-corrected intervals. An exponential's rate × exposure is Gamma(r)."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.life_tests import UNITS, exposure, progressive_tests

import lifebayes as lb

TIMES = np.array([0.2, 0.5, 1.1, 1.6])
SCHEME, EXPOSURE, PIVOT = lb.TypeII(10, 4), TIMES.sum() + 6 * 1.6, stats.gamma(4)
OPTIONS = {"reps": 40_000, "seed": 1}
NOISE = 0.03  # about four Monte Carlo standard errors of a limit


def corrected_limits(failures, exposure):
    pivot = stats.gamma(failures)
    levels = stats.norm.cdf(2 * stats.norm.ppf(pivot.sf(failures)) + stats.norm.ppf([0.05, 0.95]))
    return failures**2 / exposure / pivot.isf(levels)


def test_the_studentised_interval_of_an_exponential_is_the_exact_one():
    res = lb.fit(TIMES, dist="exponential", censoring=SCHEME)
    exact = PIVOT.ppf([0.05, 0.95]) / EXPOSURE
    limits = res.conf_int(0.1, "bootstrap-t", **OPTIONS).iloc[0].to_numpy()
    np.testing.assert_allclose(limits, exact, rtol=NOISE)
    curve = res.predict([0, 1, 2], alpha=0.1, method="bootstrap-t", **OPTIONS)
    np.testing.assert_allclose(curve[["upper", "lower"]], np.exp(-np.outer([0, 1, 2], limits)))


def test_the_bias_corrected_interval_of_an_exponential():
    res = lb.fit(TIMES, dist="exponential", censoring=SCHEME)
    limits = res.conf_int(0.1, "bootstrap-bc", **OPTIONS).iloc[0].to_numpy()
    np.testing.assert_allclose(limits, corrected_limits(4, EXPOSURE), rtol=NOISE)
    curve = res.predict([0, 1, 2], alpha=0.1, method="bootstrap-bc", **OPTIONS)
    expected = np.exp(-np.outer([0, 1, 2], limits))
    np.testing.assert_allclose(curve[["upper", "lower"]], expected, rtol=1e-6)


def test_a_studentised_lognormal_mean_is_students():
    res = lb.fit(TIMES, dist="lognormal")
    limits = res.conf_int(0.2, "bootstrap-t", reps=4000, seed=2).loc["mu"]
    t = (limits - np.log(TIMES).mean()) / stats.sem(np.log(TIMES))
    np.testing.assert_allclose(t, stats.t(3).ppf([0.1, 0.9]), rtol=0.1)


def test_in_a_study():
    methods = ("exact", "bootstrap-t", "bootstrap-bc")
    estimators = {method: lb.Estimator(interval=method) for method in methods}
    study = lb.simulate("exponential", {"rate": 1}, SCHEME, estimators, reps=40, alpha=0.1, seed=3)
    exact, studentised, corrected = study.table["width"]
    assert studentised == pytest.approx(exact, rel=NOISE)
    ratio = np.ptp(corrected_limits(4, 1)) / np.ptp(PIVOT.ppf([0.05, 0.95]))
    assert corrected == pytest.approx(ratio * exact, rel=0.06)


def test_several_fits_at_once():
    data = pd.DataFrame({"time": np.arange(1.0, 25), "mode": list("ab") * 12})
    res = lb.fit(data, dist="exponential", cause="mode", censoring=lb.TypeII(24, 24))
    curve = res.predict(1, "hazard", 0.1, "bootstrap-bc", reps=20_000, seed=1)
    expected = corrected_limits(24, data["time"].sum())
    np.testing.assert_allclose(curve[["lower", "upper"]].iloc[0], expected, rtol=0.015)
    with pytest.raises(lb.LifeBayesError, match="several fits"):
        res.conf_int(method="bootstrap-t")


@settings(max_examples=8)
@given(progressive_tests(), UNITS, st.floats(0.3, 3))
def test_studentised_weibull_limits_follow_a_change_of_unit_and_a_power(test, unit, power):
    times, scheme = test
    plain, moved = (
        lb.fit(each, dist="weibull", censoring=scheme).conf_int(0.2, "bootstrap-t", reps=50, seed=1)
        for each in (times, unit * times**power)
    )
    expected = [plain.loc["shape"] / power, unit * plain.loc["scale"] ** power]
    np.testing.assert_allclose(moved, expected, rtol=1e-4)


@settings(max_examples=10)
@given(progressive_tests(), st.floats(0.05, 0.5))
def test_studentised_exponential_limits_cut_off_their_share_of_the_pivot(test, alpha):
    times, scheme = test
    reps, res = 4000, lb.fit(times, dist="exponential", censoring=scheme)
    limits = res.conf_int(alpha, "bootstrap-t", reps=reps, seed=1).iloc[0]
    shares = stats.gamma.cdf(limits * exposure(*test), len(times))
    error = np.sqrt(alpha / 2 * (1 - alpha / 2) / reps)
    np.testing.assert_allclose(shares, [alpha / 2, 1 - alpha / 2], rtol=0, atol=4 * error)
