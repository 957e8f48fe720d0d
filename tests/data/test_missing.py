"""Blank cells are refused or dropped with advice that gives the right answer."""

import io
import re

import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pytest import approx
from support.advice import PLAIN, advised, complaint, rate
from support.frames import DATES, DATES_WEIBULL, LAST_SEEN, D, read, weibull

import lifebayes as lb


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(
    ("status", "meant"),
    [
        ("cause == 'a'", D.cause == "a"),
        ("cause.isin(['a', 'b'])", D.cause.isin(["a", "b"])),
        ("mark", D.failed),
    ],
)
def test_a_blank_status(status, meant, missing):
    frame = D.assign(mark=D.d.where(D.failed))
    message = complaint(read, f"Surv(t, {status}) ~ 1", frame, missing)
    assert "pass missing='drop'" not in message
    mended = re.search(r"the status as (.*?\.fillna\(\w+\))", message)[1]
    assert_array_equal(read(f"Surv(t, {mended}) ~ 1", frame).failed, meant)


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("left", ["back - start", "Surv((back - start).dt.days, back.notna())"])
def test_a_blank_date(left, missing):
    message = complaint(read, f"{left} ~ 1", DATES, missing, "D")
    assert "pass missing='drop'" not in message
    end, status = re.search(r"write (.*) in the time, and (.*) as the status", message).groups()
    formula = f"Surv({re.sub('<.*>', LAST_SEEN, end)} - start, {status}) ~ 1"
    assert list(weibull(formula, DATES, unit="D").params) == approx(DATES_WEIBULL)


def test_a_blank_start_date_marks_no_survivor():
    frame = DATES.assign(
        back=DATES.back.fillna(LAST_SEEN), start=DATES.start.where(DATES.index > 0)
    )
    assert "fillna" not in complaint(read, "back - start ~ 1", frame, unit="D")


def test_dropping_warns_only_of_a_gross_change():
    assert read("Surv(t, d) ~ gappy", missing="drop").dropped == 5
    with pytest.warns(lb.LifeBayesWarning, match="from 79.2% to 100.0%"):
        read("Surv(t, d) ~ cause", missing="drop")
    with pytest.warns(lb.LifeBayesWarning, match="from 2.9% to 100.0%"):
        rate(PLAIN.assign(time=[2, 3, None, 10], count=[1, 1, 100, 1]), missing="drop")


@pytest.mark.parametrize("row", [",", " , "])
@pytest.mark.parametrize("censoring", [None, lb.TypeI(3, 5)])
def test_a_wholly_blank_row(row, censoring):
    frame = pd.read_csv(io.StringIO(f"time,event\n2,1\n{row}\n3,1\n5,0\n{row}\n"))
    mend = advised(r"wholly blank row.* with (frame.*)\.", rate, frame, censoring=censoring)
    assert rate(eval(mend), censoring=censoring) == approx(0.2)
    assert rate(frame, censoring=censoring, missing="drop") == approx(0.2)


def test_fillna_makes_no_unit_of_a_blank_row():
    frame = {"lo": [1, None, 2], "hi": [2, None, None]}
    assert "wholly blank" in complaint(rate, "Surv(lo, hi.fillna(5), type='interval2') ~ 1", frame)


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?", "#REF!"])
@pytest.mark.parametrize("formula", ["Surv(t, d) ~ 1", "Surv(x, g == 'a') ~ 1", "x ~ g", "x ~ t"])
def test_a_spreadsheets_error_cell(error, formula):
    frame = D[["t", "d", "x", "g"]].astype(object)
    frame.loc[3, ["t", "g"]] = error
    sheet = io.BytesIO()
    frame.to_excel(sheet, index=False)
    for each in (frame, pd.read_csv(io.StringIO(frame.to_csv(index=False))), pd.read_excel(sheet)):
        assert re.search("row 3.*spreadsheet's error", complaint(rate, formula, each))
