"""Each censoring scheme against the physical test, and against the schemes that it contains."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from support.oracle import TRUTHS
from support.physical import PHYSICAL, TRUTH

import lifebayes as lb
from lifebayes import Gamma, Progressive, fit


@pytest.mark.parametrize("scheme", PHYSICAL, ids=repr)
def test_sampler_against_the_physical_test(scheme):
    rng = np.random.default_rng(1)
    ours = [scheme.sample(TRUTH, rng) for _ in range(2000)]
    theirs = [PHYSICAL[scheme](rng) for _ in range(2000)]
    for statistic in (len, sum, lambda x: min(x, default=0), lambda x: max(x, default=0)):
        assert (
            stats.ks_2samp(
                list(map(statistic, ours)), list(map(statistic, theirs)), method="asymp"
            ).pvalue
            > 0.001
        )
    assert lb.plan(scheme, TRUTH).failures - getattr(scheme, "unobserved", 0) == approx(
        np.mean(list(map(len, theirs))), abs=0.15
    )


@pytest.mark.parametrize("scheme", PHYSICAL, ids=repr)
@given(seed=st.integers(0, 10**6))
def test_fit_takes_what_a_scheme_draws(scheme, seed):
    times = scheme.sample(TRUTH, seed)
    result = fit(times, dist="exponential", censoring=scheme, prior=Gamma(1, 1))
    assert result.n_failures == len(times) + getattr(scheme, "unobserved", 0)
    assert np.array_equal(times, scheme.sample(TRUTH, seed))


def test_a_billion_units_draw_only_their_failures():
    assert len(lb.TypeI(10**9, 1e-4).sample(TRUTH, 1)) == approx(354, abs=60)


TIMES = st.lists(st.floats(0.05, 5), min_size=3, max_size=9, unique_by=lambda x: round(x, 1)).map(
    sorted
)


def numbers(result):
    return [*result.params, *result.bse, result.reliability(1.0), result.nobs]


@given(times=TIMES, spare=st.integers(1, 50))
def test_schemes_that_reduce_to_one_another(times, spare):
    r, n, removals = len(times), len(times) + spare, [0] * (len(times) - 1) + [spare]
    at_a_failure = [
        lb.TypeII(n),
        Progressive(removals),
        lb.HybridI(n, r, 9),
        lb.HybridII(n, r, 0.01),
        lb.GeneralizedHybridI(n, 1, r, 9),
        lb.GeneralizedHybridII(n, r, 0.01, 9),
        lb.UnifiedHybrid(n, 1, r, 0.01, 9),
        lb.ProgressiveHybrid(removals, 9),
        lb.AdaptiveProgressive(removals[::-1], 0.01),
    ]
    at_a_time = [
        lb.TypeI(n, 6),
        lb.HybridI(n, n, 6),
        lb.HybridII(n, 1, 6),
        lb.ProgressiveHybrid([0] * n, 6),
        lb.ProgressiveTypeI(n, [1, 6], [0]),
    ]
    for stop, schemes in ((times[-1], at_a_failure), (6, at_a_time)):
        frame = pd.DataFrame({"time": times + [stop] * spare, "event": [1] * r + [0] * spare})
        expected = numbers(fit(frame, dist="weibull"))
        for scheme in schemes:
            assert numbers(fit(times, dist="weibull", censoring=scheme)) == approx(
                expected, rel=1e-6
            )


@given(times=TIMES, counts=st.lists(st.integers(1, 4), min_size=9, max_size=9), bayes=st.booleans())
def test_counts_give_what_repeated_rows_give(times, counts, bayes):
    frame = pd.DataFrame(
        {
            "time": times,
            "event": [1, 1, 0, 1, 0, 1, 1, 0, 1][: len(times)],
            "count": counts[: len(times)],
        }
    )
    options = {
        "dist": "loglogistic",
        "prior": {"shape": Gamma(3, 2), "scale": Gamma(3, 1)} if bayes else None,
    }
    repeated = frame.loc[frame.index.repeat(frame["count"]), ["time", "event"]]
    assert numbers(fit(frame, **options)) == approx(numbers(fit(repeated, **options)), rel=1e-6)


@given(
    times=TIMES, power=st.floats(-9, 12), dist=st.sampled_from(["ghl", "exhl", "weibull", "gamma"])
)
def test_a_change_of_time_unit_changes_only_the_scale(times, power, dist):
    def summary(unit):
        prior = {"shape": Gamma(8, 8 / TRUTHS[dist]["shape"]), "scale": Gamma(5, 2 / unit)}
        table = (
            fit(np.array(times) * unit, dist=dist, censoring=lb.TypeII(12), prior=prior)
            .summary(t=times[1] * unit)
            .to_frame()
        )
        return table.to_numpy() / np.array([[1], [unit], [1], [1 / unit]])

    assert summary(10**power) == approx(summary(1), rel=1e-5)


def test_text_form():
    scheme = Progressive("0*6, 15, 0*7", unobserved=1)
    assert scheme == Progressive([0] * 6 + [15] + [0] * 7, unobserved=1, n=30) == eval(repr(scheme))
    with pytest.raises(dataclasses.FrozenInstanceError):
        scheme.unobserved = 2


def test_apply_cuts_a_record():
    record = [3.0, 0.5, 1.0, 1.0, 2.0]
    assert list(lb.TypeI(9, 1.5).apply(record)) == [0.5, 1, 1]
    assert list(lb.TypeII(9, 2).apply(record)) == [0.5, 1]
    assert list(lb.GeneralizedHybridI(9, 4, 5, 0.7).apply(record)) == [0.5, 1, 1, 2]


@pytest.mark.parametrize(
    ("make", "times", "message"),
    [
        (lambda: Progressive("0*99999999999"), [1], "limit"),
        (lambda: Progressive("20×0"), [1], r"value\*repeats"),
        (lambda: Progressive([0, 2], n=5), [1, 2], "does not add up"),
        (lambda: Progressive([0, -2]), [1, 2], "at least 0"),
        (lambda: Progressive([0, 1.5]), [1, 2], "whole number"),
        (lambda: Progressive([0, 2]), [1, 2, 3], "2 removals but there are 3"),
        (lambda: Progressive([1, 2]), [2, 1], "would be a guess"),
        (lambda: Progressive("removed"), [1, 2], "not a DataFrame"),
        (lambda: lb.TypeII(2), [1, 2, 3], "between 1 and 2"),
        (lambda: lb.TypeII(9, 4), [1, 2, 3], "until failure 4"),
        (lambda: lb.TypeII(9, 2), [1, 2, 3], "apply"),
        (lambda: lb.TypeII(10**13), [1], "limit"),
        (lambda: lb.TypeI(9, 2.5), [1, 2, 3], "could not have seen the failure at 3"),
        (lambda: lb.TypeI(9, np.nan), [1], "finite"),
        (lambda: lb.GeneralizedHybridI(9, 5, 3, 2), [1], "k ≤ r ≤ n"),
        (lambda: lb.GeneralizedHybridI(9, 2, 5, 2.5), [1, 2, 3], "could not have seen"),
        (lambda: lb.GeneralizedHybridII(9, 2, 5, 2.5), [1], "T1 ≤ T2"),
        (lambda: lb.ProgressiveHybrid([1, 1], 1.5), [1, 2], "could not have seen"),
        (lambda: lb.ProgressiveTypeI(4, [1, 5], [3]), [2, 3], "does not add up"),
        (lambda: lb.Bartholomew(4, 1.5), [1, 2], "could not have seen"),
        (lambda: lb.Bartholomew(4, 5, failures=3), [1, 2], "disagrees"),
    ],
)
def test_refusals(make, times, message):
    with pytest.raises(lb.DataError, match=message):
        fit(times, dist="exponential", censoring=make())
