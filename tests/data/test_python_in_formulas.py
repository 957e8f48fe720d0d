"""Python and R's notation in a formula give the columns that numpy gives, under stable labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy.interpolate import BSpline
from support.frames import D, design, read, weibull

import lifebayes as lb

X, V = D.x.to_numpy(float), D.v.to_numpy(float)
IS_A, IS_B, IS_C = (D.g.eq(level).to_numpy() for level in "abc")


def spline(x, shares):
    knots = np.r_[[x.min()] * 4, np.quantile(x, shares), [x.max()] * 4]
    return list(BSpline.design_matrix(x, knots, 3).toarray().T[1:])


# Each term, with the columns that it gives by the ends of their labels.
TERMS = {
    "bs(x, knots=x.quantile([0.3, 0.6]).tolist())": {
        f"[{i}]": each for i, each in enumerate(spline(X, [0.3, 0.6]), 1)
    },
    "bs(x, **{'df': 4})[1]": {"": spline(X, [0.5])[0]},
    "I(x.to_numpy()[:, None] ** [1, 2])": {"[0]": X, "[1]": X**2},
    "I(np.c_[x, v] @ [1, 2])": {"": X + 2 * V},
    "np.maximum(*[x, 10 * v])": {"": np.maximum(X, 10 * V)},
    "np.column_stack([center(each) for each in (x, v)])": {
        "[0]": X - X.mean(),
        "[1]": V - V.mean(),
    },
    "np.array([a / b if a > 90 else 0 for a, b in zip(x, v)])": {"": X / V * (X > 90)},
    "I(sum([x > k for k in (70, 100)]))": {"": 1 * (X > 70) + (X > 100)},
    "x.apply(lambda x, v=2: int(x) & 3 | v)": {"": X.astype(int) & 3 | 2},
    "x.apply(lambda a: a > 90 and 2 or 5)": {"": np.where(X > 90, 2, 5)},
    "I((y := log(x)) * y)": {"": np.log(X) ** 2},
    "I(x.astype(int) & 4 == 0)": {"": X.astype(int) & 4 == 0},
    "I(center(x).clip(lower=0))": {"": np.maximum(X - X.mean(), 0)},
    "pd.concat([x, v], axis=1)": {"[x]": X, "[v]": V},
    "C(1 * (x > 90))": {"[T.1]": X > 90},
    "C(1.0 * (x > 90))": {"[T.1.0]": X > 90},
    "C(np.maximum(x > 90, v > 8))": {"[T.True]": (X > 90) | (V > 8)},
    "C(hot.astype(str) + h)": {
        f"[T.{label}]": D.hot.astype(float).astype(str) + D.h == label
        for label in ("0.0q", "1.0p", "1.0q")
    },
    "C(g, Treatment(g[1:].value_counts().idxmax()))": {"[T.a]": IS_A, "[T.c]": IS_C},
    "g.cat.reorder_categories(['c', 'b', 'a'])": {"[T.b]": IS_B, "[T.a]": IS_A},
}


@pytest.mark.parametrize("term", TERMS)
def test_python_in_a_term(term):
    covariates = pickle.loads(pickle.dumps(design(term)))
    meant = np.column_stack(list(TERMS[term].values())).astype(float)
    assert covariates.names == [term + end for end in TERMS[term]]
    assert_allclose(covariates.matrix, meant, atol=1e-12)
    if "g[1:]" not in term:  # one row has no second
        assert_allclose(covariates.rows(D[[*covariates.frame]][::-5]), meant[::-5], atol=1e-12)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("C([f'{g}{h}' for g, h in zip(g, h)])", "C(g + h)"),
        ("g.map(lambda h: RF'{h}!')", "g"),
        ("g.isin([u'a'])", "I(g == 'a')"),
        ("C(list(zip(g, h)))", "C(g + h)"),
        ("C(tuple(g))", "g"),
        ("I(tuple(x))", "x"),
        ("hot.apply(lambda a: int(a) ^ 1)", "I(1 - hot)"),
        ("I(hot ^ (v > 5))", "I(hot != (v > 5))"),
        ("bs(x=x, df=4)", "bs(x, df=4)"),
        # A Series keeps its rows, in whatever order it lists them.
        ("C(pd.concat([g[x > 90], h[x <= 90]]))", "np.where(x > 90, g, h)"),
        ("center(pd.concat([x[x > 90], v[x <= 90]]))", "center(np.where(x > 90, x, v))"),
        # A comprehension or an array behaves as a column does.
        ("I([each for each in x] > 90)", "I(x > 90)"),
        ("I(-[each for each in x])", "I(0 - x)"),
        ("I([each for each in x].clip(70, 100))", "x.clip(70, 100)"),
        ("np.where(hot, month, month).dt.month", "month.dt.month"),
        ("I(x if hot else v)", "I(x * hot + v * (1 - hot))"),
        ("np.invert(hot)", "I(1 - hot)"),
        ("np.isin(np.c_[x, v], [60, 8]).any(axis=1)", "I((x == 60) | (v == 8))"),
        ("C(g, levels={'c', 'a', 'b'})", "C(g, Treatment('c'))"),
    ],
)
def test_two_spellings_give_the_same_columns(typed, plain):
    assert_allclose(design(typed).matrix, design(plain).matrix)
    assert_allclose(design(typed).rows(D[::-5]), design(plain).matrix[::-5])


@pytest.mark.parametrize("term", [term for term in TERMS if "x" in term.replace("idxmax", "")][::2])
def test_python_in_a_term_passes_a_blank_on(term):
    gappy, kept = D.assign(x=D.gappy), D[D.gappy.notna()]
    with pytest.raises(lb.DataError, match="missing in row 0"):
        design(term, gappy)
    assert_allclose(design(term, gappy, "drop").matrix, design(term, kept).matrix)


@pytest.mark.parametrize(
    ("left", "times"),
    [
        ("np.maximum(*[t, 5 * x])", np.maximum(D.t, 5 * X)),
        ("t.clip(upper=t.quantile([0.5, 0.9]).iloc[1])", np.minimum(D.t, np.quantile(D.t, 0.9))),
        ("t / t.values.std()", D.t / np.std(D.t.to_numpy())),
        ("2 * [each for each in t]", 2 * D.t),
        (
            "(np.where(hot, month, month.max()) - month).dt.days + t",
            D.t + (1 - D.hot) * ([60, 29, 0] * 8),
        ),
        ("t ** 7", D.t.astype(float) ** 7),  # past the largest integer
        ("np.array([t, gappy]).max(axis=0)", D.t[D.gappy.notna()]),
        ("pd.concat([gappy, t], axis=1).min(axis=1)", np.fmin(D.gappy, D.t)),
    ],
)
def test_python_on_the_left(left, times):
    assert_allclose(read(f"Surv({left}, d) ~ 1", missing="drop").lower, times)


@pytest.mark.parametrize(
    "status",
    [
        "gappy.to_numpy() > 70",
        "cause.values == 'a'",
        "(gappy.values[:, None] > [70, 90]).any(axis=1)",
        "np.fromiter((each > 70 for each in gappy), bool)",
        "gappy.groupby(g).transform(lambda each: each > 70)",
        "(gappy[hot == 0] > 70) | (t < 0)",
        "month.where(failed).dt.is_month_start",
    ],
)
def test_a_blank_in_an_array_never_passes_for_a_survivor(status):
    with pytest.raises(lb.DataError, match="missing in row"):
        read(f"Surv(t, {status}) ~ 1")


@pytest.mark.parametrize("size", ["len(x)", "x.shape[0]", "np.size(x)"])
def test_a_size_is_that_of_the_new_rows(size):
    hinge = design(f"np.maximum(x - 80, np.zeros({size}))")
    assert_array_equal(hinge.rows({"x": [70, 100]}), [[0], [20]])


def test_a_statistic_is_the_datas_at_any_condition():
    for most in ("x.max()", "sorted(x)[-1]", "x.sort_values().iloc[-1]", "x.nlargest(1).item()"):
        assert_array_equal(design(f"np.minimum(x, {most})").rows({"x": [70, 500]}), [[70], [140]])
    for term in ("np.sort(x)", "x.cummax()", "pd.get_dummies(g, drop_first=True)"):
        with pytest.raises(lb.DataError, match="whole column"):
            design(term).rows(D[::-1])


@pytest.mark.parametrize("term", ["C(g[x > 90])", "C(['a', 'b'])"])
def test_too_few_labels_are_refused(term):
    with pytest.raises(lb.DataError, match="gives no level"):
        design(term)


def test_an_ancillary_formula_reads_the_same():
    typed, plain = (
        weibull("Surv(t, d) ~ x", D, ancillary={"shape": right})
        for right in ("~ (1 + np.log(*[v]))", "~ log(v)")
    )
    assert list(typed.params) == approx(list(plain.params))


def assert_as_formulaic(covariates, right):
    theirs = model_matrix(right, D)
    assert ["Intercept"] * covariates.main.intercept + covariates.names == list(theirs.columns)
    assert_allclose(covariates.matrix, theirs[covariates.names])
    assert_allclose(
        covariates.row({name: D[name][3] for name in "xvgh" if name in right.replace("log", "")}),
        covariates.matrix[3],
    )


@pytest.mark.parametrize(
    "right",
    [
        "(1 + x + log(v))",
        "0 + (1 + x)",
        "(g - 1) - 1",
        "(1 + x):h",
        "(x*g)**2",
        "(x + v)**(2)",
        "x*(x + v)",
        "[x + v]:h",
        "C(g)**2",
        "x - g",
        "x*g - v:g",
    ],
)
def test_notation(right):
    assert_as_formulaic(design(right), right)


@pytest.mark.parametrize("right", ["x/v", "x - v", "-v + x", "(x*v)**2", "x*v*x"])
def test_notation_that_looks_like_arithmetic_is_read_with_a_warning(right):
    with pytest.warns(lb.LifeBayesWarning, match=r"is not computed. For its value write I\("):
        assert_as_formulaic(design(right), right)


@pytest.mark.parametrize("right", ["(x - 1)", "(0 + g)", "x*(1 + v)", "(1 + x)**2", "x/1"])
def test_notation_that_would_be_misread_is_refused(right):
    with pytest.raises(lb.DataError, match=r"write I\("):
        design(right)


@pytest.mark.parametrize("removed", ["gone", "x:gone", "log(gone)", "(g:h - gone)"])
def test_removing_what_is_no_column_warns_and_changes_nothing(removed):
    with pytest.warns(lb.LifeBayesWarning, match="none is removed. Unknown column 'gone'"):
        assert design(f"x * v - {removed}").names == ["x", "v", "x:v"]


def test_complex_numbers_may_be_steps_to_a_real_term():
    assert_allclose(design("np.abs(x + 1j * v)").matrix[:, 0], np.hypot(X, V))


def test_a_single_level_can_stand_for_the_intercept():
    assert design("0 + x + lot", D.assign(lot="a")).names == ["x", "lot[a]"]


def test_a_constant_list_pairs_with_series_in_any_order():
    rows = {"time": D.t, "event": D.d[::-1], "count": [2] * len(D)}
    assert lb.fit(rows, dist="exponential").params["rate"] == approx(D.d.sum() / D.t.sum())


@pytest.mark.parametrize(
    ("right", "ancillary", "levels", "message"),
    [
        ("C(lot)", None, 2001, "2,001 coefficients"),
        ("0 + C(lot)", None, 2001, "2,001 coefficients"),
        ("1", {"shape": "~ C(lot)"}, 1001, "ancillary has 1,001 .* fit each group"),
        ("C(lot) + x", {"shape": "~ C(lot)"}, 1000, "2,001 coefficients"),
    ],
)
def test_limits_count_the_intercepts(right, ancillary, levels, message):
    place = np.arange(levels)
    frame = pd.DataFrame({"t": place + 1.0, "lot": place, "x": place % 7})
    with pytest.raises(lb.DataError, match=message):
        weibull(f"t ~ {right}", frame, ancillary=ancillary)
