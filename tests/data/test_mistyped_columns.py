"""Mistyped labels, dates, terms and indexes get advice that gives the right answer."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from support.advice import PLAIN, RATE, advised, complaint, rate
from support.frames import DATES, D, design


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("log(x)**2", np.log(D.x) ** 2),
        ("(x^2)", D.x**2),
        ("(1/x)", 1 / D.x),
        ("1000/(x + 273)", 1000 / (D.x + 273)),
        ("x/1000", D.x / 1000),
        ("x/v", D.x / D.v),
        ("2*x", 2 * D.x),
        ("x*x", D.x**2),
        ("log(x):log(x)", np.log(D.x) ** 2),
        ("x - 5", D.x - 5),
        ("(x - 1)", D.x - 1),
        ("x - v", D.x - D.v),
        ("-x", -D.x),
        ("x**-1", 1 / D.x),
        ("(x*v)**2", (D.x * D.v) ** 2),
        ("x > 80", D.x > 80),
    ],
)
def test_arithmetic_outside_i(typed, meant):
    assert_allclose(design(advised(r"write (I\(.*?\))\. ", design, typed)).matrix[:, 0], meant)


def test_dates_and_timedeltas_as_covariates():
    levels, trend = re.search(
        r"write (.*); for a trend, (.*)\.", complaint(design, "month")
    ).groups()
    assert_array_equal(design(levels).matrix, design("g").matrix)
    assert_array_equal(design(trend).matrix[:3, 0], [0, 31, 60])
    frame = D.assign(soak=pd.to_timedelta(D.v, unit="h"))
    assert_allclose(
        design(advised(r"write (.*)\.", design, "soak", frame), frame).matrix[:, 0], D.v
    )


def test_labels_among_numbers():
    frame = D.assign(**{"lot no": ["1", "2", "2b"] * 8})
    right = advised(r"write (C.*)\.", design, "`lot no`", frame)
    assert_array_equal(design(right, frame).matrix, design("g").matrix)


@pytest.mark.parametrize("twin", ["Cre\u0301e  1", "cr\u00e9e 1", "Cr\u00e9e\u00a01"])
def test_twin_labels(twin):
    frame = D.assign(g=["Cr\u00e9e 1", twin, "Nord"] * 8)
    mend = advised(r"with (\.replace\(.*\));", design, "g", frame)
    assert_array_equal(design("g" + mend, frame).matrix[:, 0], D.g == "c")


@pytest.mark.parametrize(
    "cell", ["Failed.", "**Failed**", "<b>Failed</b>", "\x1b[31mFailed\x1b[0m", "Failed\nagain"]
)
def test_a_label_with_debris(cell):
    frame = PLAIN.assign(event=["Failed", cell, "Running", "Failed"])
    mend = advised(r"with (\.replace\(.*\));", rate, "Surv(time, event == 'Failed') ~ 1", frame)
    assert rate(f"Surv(time, event{mend} == 'Failed') ~ 1", frame) == approx(RATE)
    assert mend in complaint(rate, "time ~ event", frame)


def test_misaligned_series():
    weights = D.v.sort_values()
    for data, meant in ((D.t, 200 / (D.t @ D.v)), ({"time": D.t}, 200 / (D.t @ D.v))):
        assert "weights.loc[data.index]" in complaint(rate, data, weights=weights)
        assert rate(data, weights=weights.loc[D.index]) == approx(meant)
    assert rate(D.t[20:], weights=pd.Series([1, 1, 1, 2])) == approx(5 / 1055)
    assert rate({"time": PLAIN.time, "event": PLAIN.event[::-1]}) == approx(RATE)
    mixed = {"time": PLAIN.time[::-1], "event": PLAIN.event, "count": [1, 2, 3, 4]}
    assert "different indexes" in complaint(rate, mixed)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time;event\n2;1\n3;1\n5;0\n10;1", {"sep": ";"}),
        ("sep=,\ntime,event\n2,1\n3,1\n5,0\n10,1", {"skiprows": 1}),
        ('time,event\n"2,5",1\n"2,5",1\n5,0\n10,1', {"decimal": ","}),
        ("2,1\n3,1\n5,0\n10,1", {"header": None, "names": ["time", "event"]}),
    ],
)
def test_reading_a_file_again(text, options):
    message = complaint(rate, pd.read_csv(io.StringIO(text)))
    assert all(f"{name}=" in message for name in options)
    assert rate(pd.read_csv(io.StringIO(text), **options)) == approx(RATE)


def test_times_of_day_and_dates_as_text():
    clock = pd.Series([datetime.time(hour) for hour in (2, 3, 5, 10)])
    mend = advised(r"with (pandas.*\))", rate, PLAIN.assign(time=clock))
    assert rate(PLAIN.assign(time=eval(mend, {"pandas": pd, "column": clock})), unit="h") == approx(
        RATE
    )
    text = DATES.dropna().apply(lambda dates: dates.dt.strftime("%d/%m/%Y"))
    assert "to_datetime, giving its format=" in complaint(rate, "back - start ~ 1", text, unit="D")
    dates = text.apply(pd.to_datetime, format="%d/%m/%Y")
    assert rate("back - start ~ 1", dates, unit="D") == approx(5 / (239 + 130 + 293 + 180 + 238))
