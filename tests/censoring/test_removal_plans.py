"""Stopping rules crossed with removal plans, and schemes applied to complete samples."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support.physical import PHYSICAL, TRUTH, R, lives

import lifebayes as lb
from lifebayes import fit


def bench(stops, put_off_after=np.inf):
    """Twelve units, watched one by one. `stops(failures so far, time)` ends the test."""

    def run(rng):
        running, seen = sorted(lives(rng, 12)), []
        while running and not stops(len(seen), running[0]):
            seen.append(running.pop(0))
            if len(seen) < len(R) and seen[-1] <= put_off_after:
                for _ in range(R[len(seen) - 1]):
                    running.pop(rng.integers(len(running)))
        return seen

    return run


CROSSED = {
    lb.HybridII(12, 5, 2.2, removals=R): bench(lambda d, t: d >= 5 and t > 2.2),
    lb.GeneralizedHybridI(12, 3, 5, 1.3, removals=R): bench(
        lambda d, t: d >= 3 and (d == 5 or t > 1.3)
    ),
    lb.GeneralizedHybridII(12, 5, 1.6, 2.2, removals=R): bench(
        lambda d, t: t > 2.2 or (d >= 5 and t > 1.6)
    ),
    lb.UnifiedHybrid(12, 4, 5, 1.3, 1.8, removals=R): bench(
        lambda d, t: d >= 4 and (t > 1.8 or (d >= 5 and t > 1.3))
    ),
    lb.AdaptiveProgressive(R, 0.7, stop=1.6): bench(lambda d, t: d == 5 or t > 1.6, 0.7),
}


def moments(records):
    """The means of some statistics and of their squares, and the variances of those means."""
    values = np.array([(len(x), sum(x), max(x, default=0)) for x in records])
    values = np.hstack([values, values**2])
    return values.mean(axis=0), values.var(axis=0) / len(values)


@cache
def physical_moments(scheme):
    rng = np.random.default_rng(7)
    return moments((PHYSICAL | CROSSED)[scheme](rng) for _ in range(1000))


def assert_physical(records, scheme):
    (ours, our_variance), (theirs, their_variance) = moments(records), physical_moments(scheme)
    assert (np.abs(ours - theirs) <= 3.5 * np.sqrt(our_variance + their_variance)).all()


def batch(scheme, size):
    with np.errstate(all="ignore"):
        return scheme._simulate(TRUTH, np.random.default_rng(2), size)


@pytest.mark.parametrize("scheme", CROSSED, ids=repr)
def test_draws_against_the_physical_test(scheme):
    sample = batch(scheme, 2000)
    failures = zip(sample.failures.time.T, sample.failures.weight.T, strict=True)
    ours = [times[seen > 0].tolist() for times, seen in failures]
    assert_physical(ours, scheme)
    assert (sample.n_units == 12).all() and (sample.survivors.weight >= 0).all()
    assert eval(repr(scheme), vars(lb)) == scheme


@pytest.mark.parametrize("scheme", [s for s in PHYSICAL | CROSSED if s._paired], ids=repr)
def test_apply_against_the_physical_test(scheme):
    rng = np.random.default_rng(1)
    ours = [scheme._run(np.sort(lives(rng, scheme._units)), rng).tolist() for _ in range(400)]
    assert_physical(ours, scheme)


@pytest.mark.parametrize("scheme", [s for s in PHYSICAL | CROSSED if s._units > 4], ids=repr)
def test_apply_gives_a_record_that_the_scheme_accepts(scheme):
    seed = 5
    complete = lives(np.random.default_rng(seed), scheme._units).round(1) + 0.1  # with ties
    times = scheme.apply(complete, seed)
    assert np.isin(times, complete).all() and np.array_equal(times, scheme.apply(complete, seed))
    assert fit(times, dist="exponential", censoring=scheme, prior=lb.Gamma(1, 1)).nobs == len(
        complete
    )


def test_apply_at_fixed_times():
    scheme = lb.ProgressiveTypeI(5, [1, 3], [2])
    records = {tuple(scheme.apply([4, 2.5, 1, 2, 0.5], seed)) for seed in range(20)}
    assert records == {(0.5, 1), (0.5, 1, 2), (0.5, 1, 2.5)}
    assert list(lb.Bartholomew(2, 2.0).apply([3, 1, 2])) == [1, 2]
    with pytest.warns(lb.LifeBayesWarning, match="fail again"):
        lb.Bartholomew(3, 2.0).apply([3, 1, 2])


@pytest.mark.parametrize(
    ("scheme", "times", "time_on_test"),
    [
        (lb.HybridII(12, 5, 7, removals=R), [1, 2, 3, 4, 5, 6], 21 + 2 * 1 + 3 * 3 + 7),
        (lb.HybridII(12, 5, 9, removals=R), [1, 2, 3, 4, 5, 6, 7], 28 + 2 * 1 + 3 * 3),
        (lb.HybridII(12, 5, 2, removals=R), [1, 2, 3, 4, 5], 15 + 2 * 1 + 3 * 3 + 2 * 5),
        (lb.GeneralizedHybridI(12, 3, 5, 0.5, removals=R), [1, 2, 3], 6 + 2 * 1 + 7 * 3),
        (lb.GeneralizedHybridII(12, 5, 1, 2.5, removals=R), [1, 2], 3 + 2 * 1 + 8 * 2.5),
        (lb.GeneralizedHybridII(12, 5, 1, 2.5, removals=R), [], 12 * 2.5),
        (lb.UnifiedHybrid(12, 2, 5, 1, 4.5, removals=R), [1, 2, 3, 4], 10 + 2 + 9 + 3 * 4.5),
        (lb.AdaptiveProgressive(R, 2.5, stop=4.5), [1, 2, 3, 4], 10 + 2 * 1 + 6 * 4.5),
        (lb.AdaptiveProgressive(R, 2.5, stop=9), [1, 2, 3, 4, 5], 15 + 2 * 1 + 5 * 5),
        (lb.AdaptiveProgressive(R, 2.5, stop=9), [], 12 * 9),
    ],
)
def test_exponential_posterior_worked_by_hand(scheme, times, time_on_test):
    result = fit(times, dist="exponential", censoring=scheme, prior=lb.Gamma(2, 3))
    assert result.params["rate"] == approx((2 + len(times)) / (3 + time_on_test))


def test_a_plan_that_withdraws_only_at_its_last_failure_changes_nothing():
    plain, planned = lb.HybridII(12, 5, 2), lb.HybridII(12, 5, 2, removals="0*4, 7")
    assert np.array_equal(plain.sample(TRUTH, 3), planned.sample(TRUTH, 3))
    assert repr(plain) == "HybridII(n=12, r=5, T=2.0)"


@pytest.mark.parametrize("scheme", list(CROSSED)[:4], ids=repr)
def test_plan_against_simulation(scheme):
    sample, expected = batch(scheme, 20_000), lb.plan(scheme, TRUTH, fixed="shape")
    assert "deterministic" in str(expected.summary())
    for found, draws in (
        (expected.failures, sample.n_failures),
        (expected.duration, np.max([(g.time * (g.weight > 0)).max(0) for g in sample.groups], 0)),
    ):
        assert found == approx(draws.mean(), abs=4 * stats.sem(draws))


@pytest.mark.filterwarnings("ignore:.*had no MLE")
@pytest.mark.parametrize("scheme", list(CROSSED)[3:], ids=repr)
def test_the_analyses_that_simulate_take_the_scheme(scheme):
    result = fit([0.3, 0.5, 0.9, 1.4], dist="exponential", censoring=scheme)
    lower, upper = result.conf_int(method="bootstrap", reps=100, seed=1).loc["rate"]
    assert lower < result.params["rate"] < upper
    assert (result.gof(50, seed=1)["pvalue"] > 0.05).all()
    assert result.next_failures(reps=100, seed=1).loc[1, "lower"] > scheme._clocks[-1]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: lb.HybridII(13, 5, 2, removals=R), "does not add up.*make 12, not n=13"),
        (lambda: lb.GeneralizedHybridI(12, 2, 4, 2, removals=R), "r=4 but 5 removals"),
        (lambda: lb.UnifiedHybrid(3, 1, 2, 1, 2, removals=[2, -1]), "at least 0"),
        (lambda: lb.AdaptiveProgressive(R, 2, stop=1), "T ≤ stop"),
        (lambda: lb.Progressive(R).apply(range(1, 12)), "all its 12 units.* 11 failure times"),
        (
            lambda: lb.Progressive([1, 0]).apply(
                pd.DataFrame({"time": [1, 2, 3, 4], "event": [1, 0, 1, 1]})
            ),
            "1 censored",
        ),
    ],
)
def test_impossible_designs(attempt, message):
    with pytest.raises(lb.DataError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("scheme", "times", "message"),
    [
        (lb.HybridII(12, 5, 9, removals=R), range(1, 9), "only 7 units that are not withdrawn"),
        (lb.HybridII(12, 5, 9, removals=R), [1, 2], "until failure 5"),
        (lb.HybridII(12, 5, 9, removals=R), [2, 1, 3, 4, 5], "would be a guess"),
        (lb.AdaptiveProgressive(R, 1, stop=2), [1, 3], "could not have seen the failure at 3"),
    ],
)
def test_impossible_records(scheme, times, message):
    with pytest.raises(lb.DataError, match=message):
        fit(list(times), dist="exponential", censoring=scheme)


def test_a_series_of_removals_in_another_order_is_refused():
    frame = pd.DataFrame({"time": [3.0, 1.0, 2.0], "gone": [0, 4, 1]})
    ordered = frame.sort_values("time")
    for scheme in (lb.Progressive(frame["gone"]), lb.HybridII(8, 3, 1, removals=frame["gone"])):
        with pytest.raises(lb.DataError, match="another order"):
            fit(ordered["time"], dist="exponential", censoring=scheme)
    for times in (ordered["time"], ordered["time"].to_numpy(), {"time": [1, 2, 3]}):
        result = fit(times, dist="exponential", censoring=lb.Progressive(ordered["gone"]))
        assert result.params["rate"] == approx(3 / (6 + 4 * 1 + 1 * 2))
