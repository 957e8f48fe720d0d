"""Data in any container, dtype or file are read rightly, or refused."""

import io

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from pytest import approx
from scipy import stats
from support.samples import KIM

import lifebayes as lb
from lifebayes import Gamma, Progressive, fit

FRAME = pd.DataFrame(
    {
        "time": [1300.5, 210.25, 2900.0, 3400.5, 520.5],
        "event": [1, 1, 0, 1, 0],
        "count": [1, 2, 1, 1, 3],
    }
)
RATE = 4 / (FRAME["time"] @ FRAME["count"])
STATES = FRAME.assign(state=list("FFSFS")).rename(columns={"time": "run hours", "count": "n"})


def rate(*arguments, **options):
    return fit(*arguments, dist="exponential", **options).params["rate"]


@pytest.mark.parametrize(
    "form", [list, tuple, np.array, pd.Series, iter, lambda x: [f" {each} " for each in x]]
)
def test_failure_times_in_any_container(form):
    assert rate(form([3, 1, 2])) == rate(data=form([3, 1, 2])) == approx(0.5)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.rename(columns={"time": " Time", "event": "EVENT ", "count": "Count"}),
        FRAME.convert_dtypes(),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.astype("category"),
        FRAME.astype(str),
        FRAME.astype("string[pyarrow]"),
        FRAME.astype(object),
        FRAME.astype({"event": bool}),
        FRAME.astype({"event": "boolean"}),
        FRAME.astype({"event": "bool[pyarrow]", "time": "float32"}),
        FRAME.set_axis(["a", "a", "b", "c", "d"]),
        FRAME.set_axis(pd.MultiIndex.from_product([[1], range(5)])),
        FRAME.set_axis(pd.date_range("2020", periods=5)),
        FRAME.to_dict("list"),
    ],
)
def test_any_dtype_and_index(frame):
    assert rate(frame) == approx(RATE)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(`run hours`, event) ~ 1",
        "Surv(`run hours`, state == 'F') ~ 1",
        "Surv(time=`run hours`, event=~(state == 'S')) ~ 1",
        "Surv(`run hours` * 60 / 60, state.isin(['F'])) ~ 1",
        "Surv(0 * event, `run hours`, event) ~ 1",
    ],
)
@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_formulas(formula, backend):
    assert rate(formula, STATES.convert_dtypes(dtype_backend=backend), weights="n") == approx(RATE)


def test_other_types_of_surv():
    frame = pd.DataFrame(
        {
            "t": [1, 2, 3, 4.0],
            "u": [None, None, None, 6],
            "code": [0, 1, 2, 3],
            "lo": [1, 2, None, 4],
            "hi": [None, 2, 3, 6],
        }
    )
    assert rate("Surv(t, u, code, type='interval') ~ 1", frame) == rate(
        "Surv(lo, hi, type='interval2') ~ 1", frame
    )
    assert rate("Surv(t, code == 1, type='left') ~ 1", frame[1:3]) == rate(
        "Surv(lo, hi, type='interval2') ~ 1", frame[1:3]
    )


def test_one_two_coding_is_read_as_r_reads_it():
    with pytest.warns(lb.LifeBayesWarning, match="2 = failed"):
        assert rate(FRAME.assign(event=FRAME["event"] + 1)) == approx(RATE)


def test_timedeltas():
    frame = FRAME.assign(time=pd.to_timedelta(FRAME["time"], unit="h"))
    result = fit(frame, dist="exponential", unit="h")
    assert result.params["rate"] == approx(RATE)
    assert result.reliability(pd.Timedelta(days=2)) == approx(np.exp(-48 * RATE))
    assert rate(frame.convert_dtypes(dtype_backend="pyarrow"), unit="D") == approx(24 * RATE)
    with pytest.raises(lb.DataError, match="unit="):
        rate(frame)


def test_dropping_is_counted():
    frame = pd.concat([FRAME, pd.DataFrame({"time": [None, 5], "event": [1, None], "count": 1})])
    result = fit(frame, dist="exponential", missing="drop")
    assert result.params["rate"] == approx(RATE)
    assert "2 rows with missing values" in str(result.summary())


def test_removals_travel_with_their_rows_and_the_data_stay_as_they_were():
    shuffled = KIM["data"].sample(frac=1, random_state=1).rename(columns={"removed": "gone"})
    before = shuffled.copy()
    assert rate("time ~ 1", shuffled, censoring=Progressive("gone", n=16)) == approx(
        rate(KIM["data"])
    )
    assert rate(KIM["data"][::-1], censoring=Progressive(KIM["data"]["removed"])) == approx(
        rate(KIM["data"])
    )
    pd.testing.assert_frame_equal(shuffled, before)


def test_survivors_in_the_data_must_agree_with_the_scheme():
    frame = pd.DataFrame({"time": [2, 1, 5, 5], "event": [1, 1, 0, 0]})
    assert rate(frame, censoring=lb.TypeI(4, 5)) == approx(2 / 13)
    with pytest.raises(lb.DataError, match=r"2 at 5.*3 at 5"):
        rate(frame, censoring=lb.TypeI(5, 5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;event\n1,5;1\n2,5;0", "sep=';'"),
        ("time\tevent\n1.5\t1", r"sep='\\t'"),
        ("sep=,\ntime,event\n1,1", "skiprows=1"),
        ("Report,\ntime,event\n1,1", "later line"),
        ("1.5,1\n2.5,0", "header=None"),
        ('time,event\n"1,5",1', "row 0.*comma"),
        ('time,event\n1,1\n"1,300.5",1', "row 1.*thousands"),
        ("time\n80\n120+", r"'120\+' in row 1.*censored"),
        ("time\n80 h\n120 h", "unit or symbol"),
        ("time\n12:30:00", "duration"),
        ("time\n2024-01-05", "date"),
        ("time,event\n1,1\nTotal,1", "'Total' in row 1"),
        ("time,event\n1,1\n,\n2,1", "missing in row 1"),
        ("time,event\n1,yes\n2,no", "event == 'yes'"),
        ("time,event\n1,-1\n2,1", "0/1 or boolean"),
        ("time,status\n1,1\n2,0", r"Surv\(time, status\)"),
        ("hours,failed\n1,1\n2,0", r"'hours', 'failed'.*Surv\(hours, failed\)"),
        ("time,Time\n1,1", "Both"),
        ("time,event,event\n1,1,0", "More than one column"),
        ("time,count\n1,0.5", "whole number"),
        ("time\n1\ninf", "row 1 is infinite"),
        ("time,event\n", "no units"),
    ],
)
def test_files_as_people_type_them(text, message):
    with pytest.raises(lb.DataError, match=message):
        rate(pd.read_csv(io.StringIO(text)))


def test_a_spreadsheet_with_numbers_stored_as_text():
    file = io.BytesIO()
    FRAME.astype(object).replace(520.5, " ５２０.５ ").to_excel(file, index=False)
    assert rate(pd.read_excel(file)) == approx(RATE)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (None, "missing in row 1"),
        ("", "missing in row 1"),
        ("f", "case or spaces"),
        ("F ", "case or spaces"),
    ],
)
def test_a_slip_in_a_compared_column_does_not_become_a_survivor(state, message):
    with pytest.raises(lb.DataError, match=message):
        rate(
            "Surv(`run hours`, state == 'F') ~ 1", STATES.assign(state=["F", state, "S", "F", "S"])
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            [pd.DataFrame({"time": [1, 2], "result": ["Failed", "Suspended"]})],
            "'result' is not used",
        ),
        (["time ~ 1", FRAME[["time", "event"]]], "does not read the column 'event'"),
        (["Surv(time, censored) ~ 1", {"time": [1, 2], "censored": [0, 1]}], "censored == 0"),
    ],
)
def test_survivors_do_not_pass_for_failures_in_silence(arguments, message):
    with pytest.warns(lb.LifeBayesWarning, match=message):
        rate(*arguments)


def test_arithmetic_and_comparisons_on_numeric_columns():
    frame = pd.DataFrame({"hours": [2000, 3000], "ok": [1, 0]}, dtype="uint16")
    assert rate("Surv(hours * 60, ok) ~ 1", frame) == approx(1 / 300_000)
    with pytest.raises(lb.DataError, match="Remove the quotes"):
        rate("Surv(hours, ok != '0') ~ 1", frame)
    with pytest.raises(lb.DataError, match="Remove the quotes"):
        rate("Surv(hours, (ok != '0') & (hours > 0)) ~ 1", frame)
    assert rate("Surv(hours, ok * (lot == 'A') > 0) ~ 1", frame.assign(lot="A")) == approx(1 / 5000)


def test_columns_that_look_meaningful_are_not_ignored_in_silence():
    with pytest.warns(lb.LifeBayesWarning, match="'broke' is not used"):
        rate(FRAME.rename(columns={"event": "broke"}))
    with pytest.warns(lb.LifeBayesWarning, match="does not read the column 'removed'"):
        rate("time ~ 1", KIM["data"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dist": "wiebull"}, "Did you mean 'weibull'"),
        ({"dist": stats.expon(1)}, "without parameters"),
        ({"loss": lb.Linex(1)}, "loss needs a prior"),
        ({"method": "mcmc"}, "needs a prior"),
        ({"prior": Gamma(1, 1), "method": "laplace"}, "Unknown method"),
        ({"prior": Gamma(1, 1), "loss": "linex"}, "not a loss"),
        ({"prior": Gamma(1, 1), "loss": lb.ZeroOne(), "method": "lindley"}, "whole distribution"),
        ({"prior": 3}, "not a prior"),
        ({"prior": {"rate": Gamma(1, 1)}}, "Unknown ghl parameter 'rate'"),
        ({"prior": {"scale": Gamma(1, 1)}}, "no prior for shape"),
        ({"prior": Gamma(1, 1), "free": "scale"}, "one prior is not enough"),
        (
            {"prior": {"shape": Gamma(1, 1), "scale": Gamma(1, 1)}, "fixed": {"scale": 2}},
            "both fixed and given a prior",
        ),
        (
            {"prior": {"shape": Gamma(1, "scale"), "scale": Gamma(1, "shape")}},
            "depend on themselves",
        ),
        ({"prior": lb.EmpiricalBayes()}, "needs another parameter"),
        ({"prior": stats.uniform(-3, 1)}, "no weight"),
        ({"fixed": {"scale": -1}}, "above 0"),
        ({"fixed": {"shape": 1}}, "nothing to estimate"),
        ({"fixed": {"scale": 1}, "free": "scale"}, "both fixed and free"),
        ({"censoring": [0, 0, 1]}, "must be a scheme"),
        ({"weights": [1, 2]}, "2 weights for 3 rows"),
        ({"missing": "ignore"}, "Unknown value of missing"),
        ({"seed": "x"}, "seed"),
        ({"data": [1, None], "missing": "drop", "censoring": lb.TypeII(5)}, "change the design"),
        ({"data": [[1, 2], [3, 4]]}, "not a number"),
        ({"data": np.ones((2, 2))}, "flat list"),
        ({"data": [True, False]}, "truth value"),
        ({"data": None}, "no data"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(lb.LifeBayesError, match=message):
        fit(**{"data": [1, 2, 3], "dist": "ghl", **options})


def test_implausible_default_scale():
    with pytest.warns(lb.LifeBayesWarning, match='free="scale"') as caught:
        fit(FRAME, dist="ghl")
    assert caught[0].filename == __file__
    assert fit(FRAME, dist="ghl", fixed={"scale": 1}).fixed == {"scale": 1}


@pytest.mark.parametrize("name", lb.datasets.__all__)
def test_datasets_fit_directly(name):
    frame = getattr(lb.datasets, name)()
    if "shipped" in frame:
        formula = "Surv(returned.fillna('2025-01-01') - shipped, returned.notna()) ~ 1"
        result = fit(formula, frame, dist="weibull", unit="h")
    elif "hours" in frame:
        result = fit("Surv(hours, status) ~ 1", frame, dist="weibull")
    else:
        result = fit(frame, dist="weibull")
    assert (result.nobs, result.n_failures) == {
        "load_airplane": (13, 10),
        "load_field_returns": (4000, 94),
        "load_generator_fans": (70, 12),
        "load_insulating_fluid": (41, 41),
        "load_kim": (19, 8),
        "load_nelson": (16, 16),
        "load_nelson_progressive": (16, 8),
    }[name]


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.to_records(index=False),
        lambda frame: np.ma.array(np.asarray(frame.to_records(index=False))),
        pyarrow.table,
        pyarrow.RecordBatch.from_pandas,
        polars.from_pandas,
        lambda frame: polars.from_pandas(frame).lazy(),
        lambda frame: polars.from_pandas(frame).to_dict(),
        lambda frame: {name: pyarrow.array(frame[name]) for name in frame},
    ],
)
def test_other_tables(convert):
    assert rate(convert(FRAME)) == approx(RATE)
    assert rate("Surv(`run hours`, state == 'F') ~ 1", convert(STATES), weights="n") == approx(RATE)


@pytest.mark.parametrize(
    "form", [polars.Series, pyarrow.array, lambda x: pyarrow.chunked_array([x])]
)
def test_other_columns(form):
    assert rate(form([3, 1, 2]), weights=form([1, 2, 1])) == approx(4 / 7)
    with pytest.raises(lb.DataError, match="missing in row 1"):
        rate(form([3, None, 2]))


def test_records_as_numpy_reads_them():
    def records(text):
        return np.genfromtxt(io.StringIO(text), "f8,S1", delimiter=",", names="t,s", usemask=True)

    assert rate("Surv(t, s == 'F') ~ 1", records("1,F\n3,S")) == approx(1 / 4)
    for text in ("1,F\n,S", "1,F\n3,"):
        with pytest.raises(lb.DataError, match="missing in row 1"):
            rate("Surv(t, s == 'F') ~ 1", records(text))


@pytest.mark.parametrize(("weights", "exposure"), [([2, 2, 2], 14), ([1, 4, 1], 13)])
def test_weights_in_another_order_are_taken_if_the_order_does_not_matter(weights, exposure):
    times = pd.Series([1.0, 2.0, 4.0])[::-1]
    result = lb.fit(times, dist="exponential", weights=pd.Series(weights))
    assert result.params["rate"] == pytest.approx(6 / exposure)


def test_a_column_that_counts_the_survivors_is_noticed_under_any_name():
    rows = pd.DataFrame({"t": [3, 5, 8, 9, 12], "d": [1, 1, 1, 0, 0], "Fleet": [1, 1, 1, 40, 75]})
    with pytest.warns(lb.LifeBayesWarning, match="weights='Fleet'"):
        fit("Surv(t, d) ~ 1", rows, dist="weibull")
    for harmless in ([1, 1, 1, 2, 2], [1, 2, 1, 40, 75], [1, 1, 1, 0, 75]):
        assert fit("Surv(t, d) ~ 1", rows.assign(Fleet=harmless), dist="weibull").nobs == 5
