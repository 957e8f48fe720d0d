"""Tests that are only inspected now and then: their draws, fits and plans."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats
from support.physical import TRUTH, lives, removed_at_times

import lifebayes as lb
from lifebayes import Inspections, fit

SCHEME = Inspections(12, [0.8, 1.5, 2.5], [4, 3])
EVEN = Inspections(40, [1, 2, 3, 4], [3, 0, 2])
COUNTS, AT_RISK = np.array([9, 7, 6, 3]), np.array([40, 28, 21, 13])


def test_draws_and_apply_against_the_physical_test():
    rng = np.random.default_rng(1)
    found_at = [np.searchsorted(SCHEME.times, removed_at_times(rng)) for _ in range(1000)]
    theirs = np.array([np.bincount(each, minlength=3) for each in found_at])
    with np.errstate(divide="ignore"):
        drawn = SCHEME._draw(TRUTH, rng, 5000).T
    applied = np.array([SCHEME._run(np.sort(lives(rng, 12)), rng) for _ in range(500)])
    for ours in (drawn, applied):
        for power in (1, 2):
            assert (stats.ttest_ind(ours**power, theirs**power).pvalue > 0.001).all()


def test_apply_counts_a_failure_at_an_inspection_there():
    assert list(Inspections(5, [1, 2, 3]).apply([0.2, 1, 2.5, 3, 7])) == [2, 0, 2]


@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_fit_takes_what_is_drawn(seed):
    counts = SCHEME.sample(TRUTH, seed)
    result = fit(counts, dist="exponential", censoring=SCHEME, prior=lb.Gamma(2, 1))
    assert (len(counts), result.n_failures, result.nobs) == (3, counts.sum(), 12)


def test_exponential_in_closed_form():
    # With equal gaps, every unit at risk fails with one chance, whose posterior is a beta.
    failed, spared = COUNTS.sum(), (AT_RISK - COUNTS).sum()
    result = fit(COUNTS, dist="exponential", censoring=EVEN)
    assert result.params["rate"] == approx(np.log1p(failed / spared))
    bayes = fit(COUNTS, dist="exponential", censoring=EVEN, prior=lb.Gamma(1, 2))
    assert bayes.reliability(1) == approx(stats.beta.mean(spared + 2, failed + 1))


def test_weibull_against_a_plain_search():
    def minus_loglik(log_params):
        shape, scale = np.exp(log_params)
        sf = stats.weibull_min.sf([0, 1, 2, 3, 4], shape, scale=scale)
        return -COUNTS @ np.log(-np.diff(sf)) - np.log(sf[1:]) @ [3, 0, 2, 10]

    best = optimize.minimize(minus_loglik, [0, 1], tol=1e-10)
    result = fit(pd.Series(COUNTS), dist="weibull", censoring=EVEN)
    assert [*result.params, result.llf] == approx([*np.exp(best.x), -best.fun], rel=1e-5)


def test_plan_in_closed_form():
    truth, chance = lb.distribution("exponential", rate=0.5), -np.expm1(-0.5)
    for n, tolerance in ((3, 1e-8), (5000, 1e-3)):
        expected = lb.plan(Inspections(n, [1, 2]), truth)
        at_risk = n * (2 - chance)
        assert [expected.failures, expected.duration, expected.information.iloc[0, 0]] == approx(
            [at_risk * chance, 2 - chance**n, at_risk * (1 - chance) / chance], rel=tolerance
        )


def test_close_inspections_tell_nearly_what_exact_times_do():
    times, removals = np.arange(1, 201) / 100, [0] * 99 + [4] + [0] * 99
    truth = lb.distribution("weibull", shape=3, scale=2)
    inspected = lb.plan(Inspections(12, times, removals), truth)
    timed = lb.plan(lb.ProgressiveTypeI(12, [1, 2], [4]), truth)
    assert inspected.failures == approx(timed.failures)
    assert inspected.information.to_numpy() == approx(timed.information.to_numpy(), rel=2e-3)


def test_goodness_of_fit_is_judged_at_the_inspections():
    result = fit(COUNTS, dist="exponential", censoring=EVEN)
    sf = np.exp(-result.params["rate"] * np.arange(5))
    gaps, cells = np.cumprod(1 - COUNTS / AT_RISK) - sf[1:], -np.diff(sf, append=0)
    terms = 40 * gaps**2 * (cells[1:] + cells[:-1]) / 2
    table = result.gof(100, seed=1)
    assert list(table["statistic"]) == approx(
        [np.abs(gaps).max(), terms.sum(), (terms / sf[1:] / (1 - sf[1:])).sum()]
    )
    assert (table["pvalue"] > 0.3).all()
    wearing = fit([0, 2, 15, 16], dist="exponential", censoring=EVEN)
    assert (wearing.gof(100, seed=1)["pvalue"] < 0.02).all()


def test_the_bootstrap_and_a_study_agree_with_large_sample_theory():
    scheme = Inspections(400, [0.5, 1, 2, 3], [30, 0, 20])
    result = fit(scheme.sample(TRUTH, 1), dist="weibull", censoring=scheme)
    limits = result.conf_int(method="bootstrap", reps=500, seed=1)
    assert limits.to_numpy() == approx(result.conf_int().to_numpy(), rel=0.03)
    study = lb.simulate(
        "weibull", {"shape": 1.5, "scale": 2}, scheme, {"MLE": lb.Estimator()}, reps=400, seed=1
    )
    errors = np.sqrt(np.diag(np.linalg.inv(lb.plan(scheme, TRUTH).information)))
    assert study.estimates.std().to_numpy() == approx(errors, rel=0.12)
    again = fit(study.sample(3), dist="weibull", censoring=scheme)
    assert list(again.params) == approx(list(study.estimates.iloc[3]), rel=1e-6)


def test_a_last_removal_that_the_counts_contradict_is_reported():
    fit([1, 2], dist="exponential", censoring=Inspections(9, [1, 2], [2, 4]))
    with pytest.warns(lb.LifeBayesWarning, match="last removal is 5.*leave 4"):
        fit([1, 2], dist="exponential", censoring=Inspections(9, [1, 2], [2, 5]))


@pytest.mark.parametrize(
    ("make", "counts", "message"),
    [
        (lambda: SCHEME, [3, 6, 0], "time 1.5 found 6 failures, but only 5 units were at risk"),
        (lambda: SCHEME, [3, 1], "3 inspections but 2 counts"),
        (lambda: SCHEME, [0.3, 1, 2], "whole number of failures"),
        (lambda: SCHEME, [1, np.nan, 2], "whole number of failures"),
        (lambda: SCHEME, pd.DataFrame({"time": [1, 1, 1]}), "list of the failures found"),
        (lambda: Inspections(5, [1, 2], [4, 2]), [0, 0], "does not add up"),
        (lambda: Inspections(5, [2, 1]), [0, 0], "increasing order"),
    ],
)
def test_refusals(make, counts, message):
    with pytest.raises(lb.DataError, match=message):
        fit(counts, dist="exponential", censoring=make())
