"""A formula means what was typed, or is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from support.frames import DATES, DATES_WEIBULL, LAST_SEEN, D, design, read, weibull
from support.samples import STRENGTHS

import lifebayes as lb
from lifebayes import fit

IS_A = D.failed & (D.g == "a")
STATUSES = {
    "failed & t < 800": D.failed & (D.t < 800),
    "d == 1 | hot == 1": D.failed | (D.x > 100),
    "(failed & hot) == 0": ~(D.failed & (D.x > 100)),
    "failed and not hot": D.failed & (D.x <= 100),
    "~d": ~D.failed,
    "-failed": ~D.failed,
    "failed + (t > 900)": D.failed | (D.t > 900),
    "100 < t <= 700": (D.t > 100) & (D.t <= 700),
    "g not in ('a', 'b')": D.g == "c",
    "g not in ['b'] & failed": D.failed & (D.g != "b"),
    "g.str.upper() == 'A'": D.g == "a",
    "cause.notna()": D.failed,
    "failed & (cause == 'a')": IS_A,
    "(cause == 'a').fillna(False)": IS_A,
    "cause.fillna('') == 'a'": IS_A,
    "cause.str.contains('a', na=False)": IS_A,
    "cause.map({'a': 1}).fillna(0)": IS_A,
    "~cause.isin(['b', 'c', None])": IS_A,
    "np.where(failed, cause == 'a', 0)": IS_A,
    "cause.apply(lambda s: pd.notna(s) and s == 'a')": IS_A,
    "(cause == 'a').where(failed, False)": IS_A,
    "month > '2024-01-15'": D.g != "a",
    "month.isin(['2024-01-01'])": D.g == "a",
    "month.dt.month == 2": D.g == "b",
}
DTYPES = {
    "plain": D,
    "nullable": D.convert_dtypes(),
    "arrow": D.convert_dtypes(dtype_backend="pyarrow"),
    "objects": D.astype(object).set_axis([7] * 24),
    "categories": D.astype(dict.fromkeys(["g", "h", "cause"], "category")),
    "spaces": D.assign(cause=D.cause.fillna(" "), t=D.t.astype(str), d=D.d.astype(str)),
}


@pytest.mark.parametrize("frame", DTYPES.values(), ids=DTYPES)
def test_a_status_is_what_was_typed(frame):
    for status, meant in STATUSES.items():
        assert_array_equal(read(f"Surv(t, {status}) ~ 1", frame).failed, meant, status)


@pytest.mark.parametrize("frame", DTYPES.values(), ids=DTYPES)
def test_a_blank_never_passes_for_a_survivor(frame):
    for status in (
        "cause == 'a'",
        "cause != 'a'",
        "cause.isin(['a'])",
        "np.isin(cause, ['a'])",
        "cause.eq('a')",
        "cause.str.startswith('a')",
        "cause.astype(str) == 'a'",
        "(cause == 'a').astype(int)",
        "np.where(cause == 'a', 1, 0)",
        "np.select([cause == 'a'], [1], 0)",
        "[each == 'a' for each in cause]",
        "hot | (cause == 'a')",
        "np.equal(cause, 'a')",
        "pd.concat([cause == 'a', t < 0], axis=1).any(axis=1)",
        "gappy.between(70, 100)",
        "np.greater(gappy, 70)",
    ):
        with pytest.raises(lb.DataError, match="missing in row"):
            read(f"Surv(t, {status}) ~ 1", frame)


@pytest.mark.parametrize(
    ("status", "message"),
    [
        ("failed & hot == 0", "group .* differently"),
        ("~t < 800", "in parentheses"),
        ("g == 1", "never equals a number"),
        ("v.isin(['5'])", "Remove the quotes"),
        ("gappy == np.nan", "isna"),
        ("cause is None", "isna"),
        ("'a' in g", "str.contains"),
        ("month < 5", "holds dates"),
        ("month < '01/02/2024'", "holds dates"),
        ("cause.notna", "Call it"),
        ("g.isin(['A', 'b'])", "case or spaces"),
        ("min(t, 800) < t", "np.minimum"),
        ("is.na(cause)", "isna"),
        ("gappy.fillna(0, inplace=True)", "cannot change the data"),
    ],
)
def test_a_status_without_one_meaning_is_refused(status, message):
    with pytest.raises(lb.DataError, match=message):
        read(f"Surv(t, {status}) ~ 1")


@pytest.mark.parametrize(
    "status", ["g.isin(['a', 'b 2'])", "'z' != g", "v == 7", "d != 2", "g.str.contains('z')"]
)
def test_a_label_in_no_row(status):
    with pytest.warns(lb.LifeBayesWarning, match="No row"):
        read(f"Surv(t, {status}) ~ 1")


def test_fillna_fills():
    rows = {
        "lo": [0, 100, 100, 200, 300, 300, 400, 400],
        "hi": [100, 200, 200, 300, 400, *[None] * 3],
    }
    result = weibull("Surv(lo, hi.fillna(500), type='interval2') ~ 1", rows)
    assert list(result.params) == approx([2.102279472, 315.431934758])  # R's survreg


@pytest.mark.parametrize(
    "convert",
    [
        lambda dates: dates,
        lambda dates: dates.dt.date,
        lambda dates: dates.astype("timestamp[s][pyarrow]"),
        lambda dates: dates.astype("date32[pyarrow]"),
        lambda dates: dates.dt.tz_localize("UTC"),
    ],
)
def test_dates_subtract(convert):
    frame = DATES.assign(end=DATES.back.fillna(LAST_SEEN)).apply(convert)
    for time in ("end - start", "(end - start).dt.days", "back.fillna(end) - start"):
        result = weibull(f"Surv({time}, back.notna()) ~ 1", frame, unit="D")
        assert list(result.params) == approx(DATES_WEIBULL)


COLUMNS = {
    "log(x) + I(log(x)**2)": [np.log(D.x), np.log(D.x) ** 2],
    "I(70 < x & x < 100)": [(D.x > 70) & (D.x < 100)],
    "gappy.isna() + gappy.fillna(0)": [D.gappy.isna(), D.gappy.fillna(0)],
    "np.where(gappy.notna(), gappy, x)": [D.x],
    "np.where(x > 80, 'warm', 'cool')": [D.x > 80],
    "pd.cut(x, [0, 80, 100, 200, 300])": [D.x.between(81, 100), D.x > 100],
    "C(g, levels=['c', 'a', 'b'])": [D.g == "a", D.g == "b"],
    "C(v, Treatment(8))": [D.v == 5, D.v == 12],
    "C(month, Treatment('2024-02-01'))": [D.g == "a", D.g == "c"],
    "C(cause.fillna('none') == 'a')": [IS_A],
    "g.str.upper()": [D.g == "b", D.g == "c"],
    "month.dt.month": [D.month.dt.month],
    "scale(log(x))": [(np.log(D.x) - np.log(D.x).mean()) / np.log(D.x).std()],
    "exp10(v / 10)": [10 ** (D.v / 10)],
    "h / x": [D.h == "q", D.x * (D.h == "p"), D.x * (D.h == "q")],
    "2:x": [2 * D.x],
}


@pytest.mark.parametrize("right", COLUMNS)
def test_terms_in_the_data_and_at_conditions(right):
    meant = np.column_stack(COLUMNS[right]).astype(float)
    for name in ("plain", "arrow", "categories"):
        covariates = pickle.loads(pickle.dumps(design(right, DTYPES[name])))
        assert_allclose(covariates.matrix, meant)
        assert_allclose(covariates.rows(DTYPES[name][::-2]), meant[::-2])
        assert_allclose(covariates.row({each: D[each][5] for each in covariates.frame}), meant[5])


def test_conditions_as_a_dict_of_values_and_columns():
    covariates = design("x + g")
    assert_array_equal(covariates.rows({"x": [1, 2], "g": "b"}), [[1, 1, 0], [2, 1, 0]])
    assert covariates.rows(D[:0]).shape == (0, 3)
    with pytest.raises(lb.LifeBayesError, match="one condition"):
        covariates.row({"x": [1, 2], "g": "b"})
    with pytest.raises(lb.DataError, match="no value for x in row 1"):
        covariates.rows({"x": [1, None], "g": "b"})


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(g, levels=['a', 'b'])", "'c' in row 2 .*does not list"),
        ("C(g, levels=['a', 'b', 'c', 'd'])", "no row has"),
        ("C(np.floor(sqrt(x - 80) / 4))", "no level in row 0"),
        ("pd.cut(x, [60, 100, 200])", "no level in row 0"),
        ("g.map({'a': 'x', 'b': 'y'})", "no level in row 2"),
        ("np.where(gappy > 80, 'warm', 'cool')", "missing in row 0"),
        ("C(g, Treatment('z'))", "has the levels 'a', 'b', 'c'"),
        ("C(g, h)", "one column"),
        ("x + Intercept", "Rename"),
        ("x - Intercept", "write - 1"),
        ("I(x + 1j * v)", "complex"),
        ("center(x + 1j * v)", "complex"),
        ("np.column_stack([x + 1j * v, v])", "complex"),
        ("log(x, v)", "another base"),
        ("I((x > 70) + (x > 100))", "arithmetic in R"),
        ("x + (1 | g)", "Random effects"),
        ("x + (v", "incomplete"),
        ("offst(x)", "Unknown function"),
        ("exp", "Unknown column"),
    ],
)
def test_a_term_without_one_meaning_is_refused(right, message):
    with pytest.raises(lb.DataError, match=message):
        design(right, D.assign(Intercept=1.0))


@pytest.mark.parametrize(
    ("right", "at"),
    [
        ("C(np.floor(x / 50))", {"x": 200}),
        ("pd.cut(x, [0, 100, 150])", {"x": 200}),
        ("C(v)", {"v": 7}),
        ("I(g == 'a')", {"g": "A"}),
        ("C(month)", {"month": "2024-04-01"}),
        ("failed", {"failed": 2}),
        ("pd.cut(x, 3)", {"x": 80}),
        ("I(x > x.median())", {"x": 80}),
        ("gappy.fillna(gappy.mean())", {"gappy": 70}),
    ],
)
def test_no_condition_joins_the_baseline(right, at):
    covariates = design(right)
    with pytest.raises(lb.DataError, match="level|whole column"):
        covariates.row(at)


@pytest.mark.parametrize(
    "twin", ["Cre\u0301e", "Cr\u00e9e\u200b", "Cr\u00e9e\u00a0", "\uff23r\u00e9e"]
)
def test_one_label_in_two_unicode_forms(twin):
    frame = D.assign(g=["Cr\u00e9e", twin, "Nord"] * 8)
    for formula in ("Surv(t, d) ~ g", "Surv(t, g == 'Cr\u00e9e') ~ 1"):
        with pytest.raises(lb.DataError, match="Unicode form"):
            read(formula, frame)


@pytest.mark.parametrize(
    "name",
    [
        "ph.ecog",
        "log",
        "np",
        "C",
        "lambda",
        "in",
        "\u00b5m",
        "e\u0301",
        "`size \u00b5m`",
        "`T+`",
        "`a~b`",
        "`it's (C)`",
    ],
)
def test_any_column_name(name):
    frame = D.rename(columns={"v": name.strip("`"), "x": "T-"})
    table = read(
        f"Surv(t * {name}, d) ~ scale(np.log({name})) + scale(`T-`) + C({name}):hot", frame
    )
    plain = design("scale(np.log(v)) + scale(x) + C(v):hot")
    assert_array_equal(table.lower, D.t * D.v)
    assert_allclose(table.covariates.matrix, plain.matrix)
    assert table.covariates.names[0] == f"scale(np.log({name}))"


def test_constants_come_from_the_rows_that_are_kept():
    kept = D.gappy.dropna()
    assert_allclose(design("center(gappy)", missing="drop").matrix[:, 0], kept - kept.mean())


MANY = [f"x{i}" for i in range(20)]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("serial", "serial, with 30,000 levels"),
        ("C(lot) * C(oven)", r"C\(lot\):C\(oven\) .* 9,999 coefficients"),
        ("*".join(MANY), r"x0\*x1.* 2,000 terms"),
        (f"({' + '.join(MANY)})**12", "2,000 terms"),
        ("poly(x0, 100000)", "100,000 coefficients"),
    ],
)
def test_limits(right, message):
    rows = np.arange(30_000)
    frame = pd.DataFrame(dict.fromkeys(["t", *MANY], rows + 1.0))
    frame = frame.assign(d=1, serial=rows.astype(str), lot=rows % 100, oven=rows // 300)
    with pytest.raises(lb.DataError, match=message):
        design(right, frame.assign(serial="S" + frame.serial))


def test_the_limit_on_cells():
    frame = pd.DataFrame({"t": 1.0, "d": 1, "lot": np.arange(200_000) % 1500})
    with pytest.raises(lb.DataError, match="lot.*200,000 rows by 1,499 columns"):
        design("C(lot)", frame)


def test_a_natural_spline_names_its_constraint():
    rows = pd.DataFrame({"t": STRENGTHS, "x": np.arange(40) * 7 % 40})
    with pytest.raises(lb.DataError, match="constraints='center'"):
        fit("t ~ cr(x, df=3)", rows, dist="weibull")
    assert fit("t ~ cr(x, df=3, constraints='center')", rows, dist="weibull").df_model == 3
