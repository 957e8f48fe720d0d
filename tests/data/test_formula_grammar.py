"""Random formulas on random frames, against columns worked out without lifebayes."""

import operator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.frames import design, read

import lifebayes as lb
from lifebayes.errors import collect_warnings

ROWS = 40
NAMES = {
    "x": ["x", "ph.x", "`x (°C)`", "exp"],
    "z": ["z", "`z+`", "lambda"],
    "g": ["g", "`lot no`"],
}


class Code(NamedTuple):
    """Text with {x} for a column's name, and its values by hand. A truth is 1, 0 or NaN."""

    text: str
    by_hand: object


def known(truth, *operands):
    return truth.astype(float).where(pd.concat(operands, axis=1).notna().all(axis=1))


def both(a, b):
    return (a * b).mask((a == 0) | (b == 0), 0.0)


def either(a, b):
    return 1 - both(1 - a, 1 - b)


def unary(forms, operands):
    return st.builds(
        lambda form, a: Code(form.replace("#", a.text), lambda f: forms[form](a.by_hand(f))),
        st.sampled_from(list(forms)),
        operands,
    )


def binary(forms, left, right):
    return st.builds(
        lambda form, a, b: Code(
            form.replace("#", a.text).replace("@", b.text),
            lambda f: forms[form](a.by_hand(f), b.by_hand(f)),
        ),
        st.sampled_from(list(forms)),
        left,
        right,
    )


def column(name):
    return st.just(Code("{" + name + "}", lambda f: f[name]))


OF_A_NUMBER = {
    "sqrt(abs(#))": lambda a: a.abs() ** 0.5,
    "(#**2)": lambda a: a**2,
    "(1 / (1 + #**2))": lambda a: 1 / (1 + a**2),
    "(# - 5)": lambda a: a - 5,
    "#.fillna(3)": lambda a: a.fillna(3),
    "#.clip(upper=6)": lambda a: a.clip(upper=6),
    "np.minimum(#, 4)": lambda a: a.clip(upper=4),
    "np.where(# > 4, 2, 7)": lambda a: 7 - 5 * known(a > 4, a),
}
OF_TWO = {"(# + @)": operator.add, "(# * @)": operator.mul, "#.fillna(@)": pd.Series.fillna}
numbers = st.recursive(
    column("x") | column("z"),
    lambda inner: unary(OF_A_NUMBER, inner) | binary(OF_TWO, inner, inner),
    max_leaves=3,
)
NUMBER_TESTS = {
    "# < 5": lambda a: known(a < 5, a),
    "2 < # <= 7": lambda a: known((a > 2) & (a <= 7), a),
    "#.between(2, 7)": lambda a: known((a >= 2) & (a <= 7), a),
    "#.notna()": lambda a: a.notna() * 1.0,
}
LABEL_TESTS = {
    "# == 'a'": lambda a: known(a == "a", a),
    "#.isin(['a', 'c'])": lambda a: known(a != "b", a),
    "# not in ['b']": lambda a: known(a != "b", a),
    "#.str.upper() != 'C'": lambda a: known(a != "c", a),
    "#.fillna('none') == 'b'": lambda a: (a == "b") * 1.0,
    "#.isna()": lambda a: a.isna() * 1.0,
}
tests = unary(NUMBER_TESTS, numbers) | unary(LABEL_TESTS, column("g"))
OF_A_TRUTH = {
    "~(#)": lambda a: 1 - a,
    "(not #)": lambda a: 1 - a,
    "(#).fillna(False)": lambda a: a.fillna(0),
}
JOINS = {
    "(# & @)": both,
    "((#) & (@))": both,
    "(# and @)": both,
    "(# | @)": either,
    "(# or @)": either,
}
truths = st.recursive(
    tests, lambda inner: unary(OF_A_TRUTH, inner) | binary(JOINS, inner, inner), max_leaves=3
)


@st.composite
def frames(draw):
    """A plain frame, the same as a user might have it, and how its names are typed."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    plain = pd.DataFrame(
        {
            "x": rng.integers(1, 10, ROWS) * 1.0,
            "z": rng.integers(1, 80, ROWS) / 8,
            "g": pd.Series(rng.choice(list("abc"), ROWS), dtype=object),
        }
    )
    for name in draw(st.sets(st.sampled_from(list(NAMES)))):
        plain[name] = plain[name].mask(rng.random(ROWS) < 0.15)
    plain = plain.assign(t=np.arange(ROWS) + 1.0, d=1)
    forms = [
        lambda f: f,
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype({"g": "category", "x": object}),
        lambda f: f.assign(g=f.g.fillna("")).set_axis(rng.integers(0, 9, ROWS)),
    ]
    typed = {name: draw(st.sampled_from(spellings)) for name, spellings in NAMES.items()}
    frame = draw(st.sampled_from(forms))(plain)
    return plain, frame.rename(columns={name: typed[name].strip("`") for name in typed}), typed


@settings(max_examples=60)
@given(numbers, truths, frames())
def test_the_left_side(time, status, data):
    plain, frame, typed = data
    formula = f"Surv(t + abs({time.text}), {status.text}) ~ 1".format(**typed)
    times, failed = plain.t + time.by_hand(plain).abs(), status.by_hand(plain)
    kept = times.notna() & failed.notna()
    with collect_warnings():
        if not kept.all():
            with pytest.raises(lb.DataError, match="missing"):
                read(formula, frame)
        try:
            table = read(formula, frame, "drop")
        except lb.DataError as error:
            assert "R and Python group" in str(error)
            return
    assert_allclose(table.lower, times[kept])
    assert_array_equal(table.failed, failed[kept])


@settings(max_examples=30)
@given(numbers, truths, frames())
def test_the_right_side(number, truth, data):
    plain, frame, typed = data
    right = f"I({number.text}) * C({truth.text})".format(**typed)
    a, b = number.by_hand(plain), truth.by_hand(plain)
    kept = (a.notna() & b.notna()).to_numpy()
    meant = np.column_stack([a, b, a * b])[kept]
    try:
        with collect_warnings():
            covariates = design(right, frame, "drop")
    except lb.DataError as error:
        singular = np.linalg.matrix_rank(np.column_stack([np.ones(len(meant)), meant])) < 4
        assert singular or "R and Python group" in str(error)
        return
    assert_allclose(covariates.matrix, meant)
    assert_allclose(covariates.rows(frame[kept][::-3]), meant[::-3])


RNG = np.random.default_rng(1)
WIDE = pd.DataFrame(RNG.uniform(1, 3, (200, 3)), columns=["t", "x", "z"]).assign(
    d=1, g=RNG.choice(list("abc"), 200), h=RNG.choice([1, 2], 200)
)
notation = st.recursive(
    st.sampled_from(["x", "log(z)", "g", "C(h)"]),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from([" + ", " * ", ":", " / ", " - "]), inner)
        | st.builds(str.format, st.sampled_from(["({})", "({})**2"]), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=120)
@given(notation, st.sampled_from(["{}", "{} - 1", "0 + {}", "1 + {}"]))
def test_terms_expand_as_formulaic_expands_them(terms, form):
    right = form.format(terms)
    try:
        with collect_warnings():
            covariates = design(right, WIDE)
    except lb.DataError as error:
        assert "is not computed" in str(error) or "no covariates" in str(error)
        repeats = any(terms.count(name) > 1 for name in ("x", "z", "g", "h"))
        assert repeats or any(mark in terms for mark in ("-", "**"))
        return
    theirs = model_matrix(right, WIDE)
    assert ["Intercept"] * covariates.main.intercept + covariates.names == list(theirs.columns)
    assert_allclose(covariates.matrix, theirs[covariates.names])
