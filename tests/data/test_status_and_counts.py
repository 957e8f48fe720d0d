"""Columns of status, counts and removals are read, or get advice that gives the right answer."""

import datetime

import pandas as pd
import pytest
from pytest import approx
from support.advice import PLAIN, RATE, advised, complaint, rate

import lifebayes as lb


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("event", ["event", "event", "censored", "event"]),
        ("event", ["broken", "broken", "fine", "broken"]),
        ("event", ["wear", "crack", "running", "wear"]),
        ("event", ["failed early", "failed late", "suspended", "failed late"]),
        ("event", [1, 1, -1, 1]),
        ("censored", ["no", "no", "yes", "no"]),
        ("returned on", [datetime.date(2024, 1, 1)] * 2 + [None, datetime.date(2024, 1, 2)]),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_status_in_words(name, codes, order):
    frame = pd.DataFrame({"run hours": PLAIN.time, name: codes})[::order]
    formula = advised('"(Surv.*? ~ 1)"', rate, f"Surv(`run hours`, `{name}`) ~ 1", frame)
    assert rate(formula, frame) == approx(RATE)


@pytest.mark.parametrize("codes", [list("ABCA"), [0, 1, 2, 1], ["left", "right", "left", "left"]])
def test_codes_that_do_not_say_are_not_guessed(codes):
    assert "<the values that mean a failure>" in complaint(rate, PLAIN.assign(event=codes))


@pytest.mark.parametrize(
    "frame",
    [
        {"serial": [7, 8, 9, 10], "Hours": PLAIN.time, "broke": PLAIN.event},
        {"time": PLAIN.time, "censored": 1 - PLAIN.event},
        {"life (h)": PLAIN.time, "suspended": 1 - PLAIN.event},
    ],
)
def test_a_frame_that_needs_a_formula(frame):
    assert rate(advised('"(Surv.*? ~ 1)"', rate, frame), frame) == approx(RATE)


def test_counts():
    assert rate(PLAIN, weights=[0.29 * 100, 0.07 * 100, 1, 1]) == approx(37 / 94)
    assert "is 29.0000001. It must" in complaint(rate, PLAIN, weights=[29.0000001, 1, 1, 1])


@pytest.mark.parametrize(
    "name", ["Qty", "QUANTITY", " Count ", "Number in State", "No. of units", "n"]
)
@pytest.mark.parametrize("censoring", [None, lb.TypeII(9)])
def test_an_unread_count(name, censoring):
    frame = pd.DataFrame({"hours": [1, 2], name: [3, 1]})
    weights = advised("weights='(.*)'", rate, "hours ~ 1", frame, censoring=censoring)
    meant = 4 / 5 if censoring is None else 4 / 15
    assert rate("hours ~ 1", frame, weights=weights, censoring=censoring) == approx(meant)


def test_columns_that_count_nothing_pass():
    frame = PLAIN.assign(weight=[1.5, 2.5, 1, 1], units="h", n=4, qty=1)
    assert rate("Surv(time, event) ~ 1", frame) == rate(frame) == approx(RATE)


def test_removals_where_no_scheme_applies():
    frame = pd.DataFrame({"age": [1, 0], "time": [3, 4], "gone": [2, 1]})
    message = complaint(rate, "Surv(age, time, 1) ~ 1", frame, censoring=lb.Progressive("gone"))
    assert "survivors rows of their own" in message
    rows = pd.concat([frame.assign(ok=1, n=1), frame.assign(ok=0, n=frame.gone)])
    assert rate("Surv(age, time, ok) ~ 1", rows, weights="n") == approx(2 / 14)


def test_unsorted_times_with_removals():
    message = complaint(rate, [4, 1], censoring=lb.Progressive([2, 0]))
    assert "belongs to the time in its place, give the removals as a column" in message
    assert rate({"time": [4, 1], "removed": [2, 0]}) == approx(2 / 13)
