"""Following the advice of an error or a warning about the data gives the right answer."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from support.frames import DATES, DATES_WEIBULL, LAST_SEEN, D, design, read, weibull

import lifebayes as lb
from lifebayes.errors import unknown

PLAIN = pd.DataFrame({"time": [2.0, 3, 5, 10], "event": [1, 1, 0, 1]})
RATE = 3 / 20


def rate(*arguments, **options):
    return lb.fit(*arguments, dist="exponential", **options).params["rate"]


def complaint(call, *arguments, **options):
    """The message of an error, or of a warning, which these tests raise."""
    with pytest.raises((lb.LifeBayesError, lb.LifeBayesWarning)) as caught:
        call(*arguments, **options)
    return str(caught.value)


def advised(pattern, *call, **options):
    return re.search(pattern, complaint(*call, **options))[1]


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


def test_misaligned_series():
    weights = D.v.sort_values()
    for data, meant in ((D.t, 200 / (D.t @ D.v)), ({"time": D.t}, 200 / (D.t @ D.v))):
        assert "weights.loc[data.index]" in complaint(rate, data, weights=weights)
        assert rate(data, weights=weights.loc[D.index]) == approx(meant)
    assert rate(D.t[20:], weights=pd.Series([1, 1, 1, 2])) == approx(5 / 1055)
    assert rate({"time": PLAIN.time, "event": PLAIN.event[::-1]}) == approx(RATE)
    mixed = {"time": PLAIN.time[::-1], "event": PLAIN.event, "count": [1, 2, 3, 4]}
    assert "different indexes" in complaint(rate, mixed)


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


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("wiebull", "weibull"),
        ("Log-Normal", "lognormal"),
        ("tiem", "time"),
        ("rel", "reliability"),
        ("density", None),
        ("normal", None),
        ("unreliability", None),
        ("burr3", None),
        ("shape", None),
        ("state", None),
    ],
)
def test_only_a_slip_gets_a_suggestion(typed, meant):
    known = [
        "weibull",
        "lognormal",
        "time",
        "reliability",
        "sensitivity",
        "burr12",
        "scale",
        "start",
    ]
    assert re.findall(r"Did you mean '(\w+)'", unknown("name", typed, known)) == [meant] * bool(
        meant
    )
