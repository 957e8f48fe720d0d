"""The survivors' label, in a column of failure modes, does not silently become a mode."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lifebayes as lb

TIMES = [3, 5, 8, 9, 12, 14, 15, 17, 20, 22, 25, 27]  # 177 in all


def fit(formula, labels, **options):
    rows = pd.DataFrame({"t": TIMES, "mode": labels, "failed": 1})
    return lb.fit(formula, rows, dist="exponential", cause="mode", **options)


@pytest.mark.parametrize(
    "label",
    [
        *("Suspension", " SUSPENSIONS ", "S", "susp.", "censored", "Right-censored", "C", "cens"),
        *("running", "Still running", "none", "OK", "alive", "-", "n/a", "No failure", "DNF"),
        *("Still running at end of test", "No failure observed", "event-free", "In operation"),
        *("Not returned", "Running OK", "Dropped out", "StillRunning", "On test", "NFF", 999),
        *("No issue", "Undamaged"),
        *("in_service", "not failed", "run-out", "end of test", "0", "0.0", 0, 0.0, -1, False),
    ],
)
def test_with_no_status_a_survivors_label_warns(label):
    labels = [1, 2, label] if type(label) in (int, float) else ["wear", "leak", label]
    with pytest.warns(lb.LifeBayesWarning, match="read as a failure mode") as caught:
        result = fit("t ~ 1", labels * 4)
    assert len(caught) == 1 and result.reliability(10) == approx(np.exp(-120 / 177))


def test_a_categorical_column_warns_and_the_advice_mends_it():
    labels = pd.Categorical([1, 2, 0] * 4)
    with pytest.warns(lb.LifeBayesWarning, match=r"Surv\(time, mode != 0\)"):
        fit("t ~ 1", labels)
    assert fit("Surv(t, mode != 0) ~ 1", labels).reliability(10) == approx(np.exp(-80 / 177))


def test_a_status_that_only_repeats_the_modes_vouches_for_none():
    with pytest.warns(lb.LifeBayesWarning, match="'Suspension' is read"):
        fit("Surv(t, mode.notna()) ~ 1", ["wear", "leak", "Suspension"] * 4)


def test_any_label_whose_units_all_leave_at_the_end_warns():
    rows = {"time": [3, 5, 8, 9, 10], "count": [1, 1, 1, 1, 6], "mode": [1, 2, 1, 2, 99]}
    with pytest.warns(lb.LifeBayesWarning, match="99 is read"):
        lb.fit(rows, dist="exponential", cause="mode")


@pytest.mark.parametrize("labels", [[1, 2, 0], ["brakes", "engine", "Suspension"]])
def test_a_true_mode_is_fitted_in_silence_beside_a_status_or_a_scheme(labels):
    assert fit("Surv(t, failed) ~ 1", labels * 4).params.to_numpy() == approx(4 / 177)
    stopped = fit("t ~ 1", labels * 4, censoring=lb.TypeII(13))
    assert stopped.params.to_numpy() == approx(4 / (177 + 27))


@pytest.mark.parametrize("labels", ["ABC", [1, 2, 10], ["seal", "sensor", "running gear"]])
def test_ordinary_modes_need_no_status(labels):
    assert fit("t ~ 1", list(labels) * 4).params.to_numpy() == approx(4 / 177)
