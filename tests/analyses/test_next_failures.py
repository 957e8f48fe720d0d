"""The failures of withdrawn units and of new ones."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import lifebayes as lb
from lifebayes import Gamma, fit

R, TIMES, TIME_ON_TEST = [2, 0, 3, 0, 2], [1, 2, 3, 4, 5], 36
LEVELS = [0.5, 0.025, 0.975]


def exponential(times=TIMES, scheme=None, **options):
    return fit(times, dist="exponential", censoring=scheme or lb.Progressive(R), **options)


def reached(wait, rank, units, shape, rate):
    """P(that many of the units fail within a wait), if their failure rate is gamma distributed."""
    hazards = np.arange(units, units - rank, -1.0)
    shares = [np.prod([h / (h - g) for h in hazards if h != g]) for g in hazards]
    return 1 - sum(
        s * (1 + g * wait / rate) ** -shape for s, g in zip(shares, hazards, strict=True)
    )


@pytest.mark.parametrize(
    ("which", "age", "units"), [({"stage": 3}, 3, 3), ({"stage": 5}, 5, 2), ({"new": 8}, 0, 8)]
)
def test_exponential_in_closed_form(which, age, units):
    bayes = exponential(prior=Gamma(2, 3)).next_failures(2, **which)
    # The pivot's exact limits are those of the prior 1 / rate.
    mle = exponential().next_failures(2, reps=10_000, seed=1, **which)
    for rank in (1, 2):
        waits = bayes.loc[rank].to_numpy() - age
        assert reached(waits, rank, units, 7, 3 + TIME_ON_TEST) == approx(LEVELS, rel=1e-5)
        waits = mle.loc[rank].to_numpy() - age
        assert reached(waits, rank, units, 5, TIME_ON_TEST) == approx(LEVELS, rel=0.05)


def test_withdrawn_units_keep_their_age():
    # With a known Weibull shape of 2, the squares of the times are exponential.
    options = {"censoring": lb.Progressive(R), "prior": lb.Jeffreys()}
    weibull = fit(np.sqrt(TIMES), dist="weibull", fixed={"shape": 2}, **options)
    assert weibull.next_failures(stage=3).loc[1].to_numpy() ** 2 == approx(
        3 + stats.lomax.ppf(LEVELS, 5, scale=TIME_ON_TEST / 3), rel=1e-4
    )


@pytest.mark.parametrize(
    ("scheme", "data", "withdrawn"),
    [
        (lb.Progressive([2, 1, 3]), [1, 1, 2], [2, 1, 3]),
        (lb.Progressive([2, 0], group_size=2), [1, 1], [5, 1]),
        (lb.HybridII(12, 5, 7, removals=R), [1, 1, 1, 4, 5, 6], [2, 0, 3, 0, 0, 0]),
        (lb.GeneralizedHybridI(12, 3, 5, 0.5, removals=R), [1, 3, 3], [2, 0, 7]),
        (lb.AdaptiveProgressive(R, 2.5), [1, 2, 3, 3, 5], [2, 0, 0, 0, 5]),
        (lb.ProgressiveHybrid(R, 3.5), [1, 2, 3], [2, 0, 3]),
        (lb.TypeII(9), [1, 2, 2], [0, 0, 6]),
        (lb.ProgressiveTypeI(9, [1, 2, 3], [2, 0]), [0.5, 1, 2.5], [2, 0, 4]),
        (lb.Inspections(9, [1, 2, 3], [0, 9]), [2, 1, 0], [0, 6, 0]),
        (lb.Bartholomew(3, 2), [1, 2], [0, 0]),
    ],
    ids=repr,
)
def test_the_units_of_each_stage(scheme, data, withdrawn):
    result = exponential(data, scheme, prior=Gamma(2, 3))
    for stage, units in enumerate(withdrawn, start=1):
        message = f"^{units} units were withdrawn" if units else "No units were withdrawn"
        with pytest.raises(lb.LifeBayesError, match=message):
            result.next_failures(units + 1, stage=stage)


def test_units_withdrawn_at_an_inspection_are_not_running_at_a_later_one():
    result = exponential([2, 3], lb.Inspections(9, [1, 2], [4]), prior=Gamma(2, 3))
    with pytest.raises(lb.LifeBayesError, match="0 units were running.*stage="):
        result.next_failures()
    assert (result.next_failures(stage=1) - 1).to_numpy() == approx(
        result.next_failures(new=4).to_numpy()
    )


def test_new_units_after_a_complete_test_with_covariates():
    frame = pd.DataFrame({"time": [1, 2, 4, 5, 9, 14], "x": [0, 0, 0, 1, 1, 1]})
    result = fit("time ~ x", frame, dist="exponential")
    table = result.next_failures(new=2, at={"x": 1}, reps=4000, seed=1)
    assert reached(table.loc[1].to_numpy(), 1, 2, 3, 28) == approx(LEVELS, rel=0.1)
    for options, message in (({"new": 2}, "which condition"), ({"stage": 1}, "ambiguous")):
        with pytest.raises(lb.LifeBayesError, match=message):
            result.next_failures(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stage": 2}, "failure 2. The stages with withdrawals are 1, 3, 5"),
        ({"stage": 6}, "No units were withdrawn at failure 6"),
        ({"stage": 0}, "at least 1"),
        ({"stage": 1, "new": 3}, "not both"),
        ({"k": 4, "new": 3}, "cannot have k=4"),
        ({"at": {"x": 1}}, "needs new="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        exponential().next_failures(**options)
