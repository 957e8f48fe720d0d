"""Rows (start, stop] that continue one unit are noticed, and ages that meet by chance are not."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lifebayes as lb

FORMULA = "Surv(start, stop, failed) ~ "
LIVES = 100 * np.random.default_rng(3).weibull(1.5, 60)


def split(cuts, entries=0.0, lives=LIVES):
    """Each unit is watched to age 60, in a row between each pair of its cuts."""
    rows = []
    for unit, (life, entry) in enumerate(np.broadcast(lives, entries)):
        end = min(life, 60)
        edges = [entry, *(cut for cut in cuts(unit) if entry < cut < end), end]
        for step, (start, stop) in enumerate(pairwise(edges)):
            rows += [(start, stop, stop == life, unit % 2, step)] * int(stop > start)
    return pd.DataFrame(rows, columns=["start", "stop", "failed", "lot", "step"])


FIXED = split(lambda unit: (20, 40))
LAYOUTS = {
    "fixed": FIXED,
    "shuffled": FIXED.sample(frac=1, random_state=0),
    "rounding error": FIXED.assign(start=FIXED.start * 0.1 * 3, stop=FIXED.stop * 0.3),
    "own ages": split(lambda unit: [5 + np.sqrt(unit)]).sample(frac=1, random_state=0),
    "late, shuffled": split(lambda unit: (20, 40), LIVES[::-1] / 20).sample(frac=1, random_state=0),
    "late, whole ages": split(lambda unit: range(60), np.arange(60) % 30, np.ceil(LIVES)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_covariates_that_change_between_a_units_rows_warn(layout):
    steady = lb.fit(FORMULA + "lot", LAYOUTS[layout], dist="exponential")
    assert "seem to continue others" in str(steady.summary())
    with pytest.warns(lb.LifeBayesWarning, match="cumulative exposure"):
        lb.fit(FORMULA + "step", LAYOUTS[layout], dist="exponential")


@pytest.mark.parametrize("prior", [None, lb.Gamma(1, 100)])
@pytest.mark.parametrize("cause", [None, "lot"])
def test_predictions_for_the_survivors_warn(prior, cause):
    result = lb.fit(FORMULA + "1", FIXED, dist="exponential", prior=prior, cause=cause, seed=1)
    with pytest.warns(lb.LifeBayesWarning, match="may be only 39"):
        result.forecast(200, reps=50)
    with pytest.warns(lb.LifeBayesWarning, match="may be only 39"):
        result.next_failures(reps=50)
    assert result.next_failures(new=3, reps=50).loc[1, "median"] > 0


def test_the_fit_and_its_distance_from_the_data_are_those_of_the_whole_units():
    rows, units = (
        lb.fit(FORMULA + "1", each, dist="weibull", seed=1) for each in (FIXED, split(lambda _: ()))
    )
    assert rows.params.to_numpy() == approx(units.params.to_numpy())
    assert rows.gof(20).loc["KS", "statistic"] == approx(units.gof(20).loc["KS", "statistic"])


def test_weights_count_as_repeated_rows():
    counted = FIXED.value_counts(["start", "stop", "failed"]).reset_index(name="units")
    summary = lb.fit(FORMULA + "1", counted, dist="exponential", weights="units").summary()
    assert f"{(FIXED.start > 0).sum()} seem to continue" in str(summary)


@pytest.mark.parametrize("size", [30, 2000])
@pytest.mark.parametrize("step", [0.1, 1, 5])
def test_rounded_ages_that_meet_by_chance_are_separate_units(size, step):
    rng = np.random.default_rng(size)
    start = step * rng.integers(0, 50 / step, size)
    stop = start + step * rng.integers(1, 40 / step, size)
    rows = {"start": start, "stop": stop, "failed": rng.random(size) < 0.3, "x": rng.random(size)}
    assert "continue" not in str(lb.fit(FORMULA + "x", rows, dist="exponential").summary())


ROUNDINGS = {
    "none": lambda days: days,
    "single precision": np.float32,
    "three digits": lambda days: [float(f"{each:.3g}") for each in days],
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_in_a_large_fleet_ages_meet_by_chance_whatever_their_digits(rounding):
    rng, size = np.random.default_rng(0), 10_000 if rounding == "three digits" else 300_000
    start = rng.uniform(1, 1000, size)
    ages = {"start": start, "stop": start + 60 + 600 * rng.weibull(2, size)}
    rows = {name: ROUNDINGS[rounding](days) for name, days in ages.items()}
    result = lb.fit(FORMULA + "1", rows | {"failed": rng.random(size) < 0.3}, dist="exponential")
    assert "continue" not in str(result.summary())
