"""The columns that a right side reads: as numbers, labels or text, in the data and at= alike."""

import ast
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd

from lifebayes.data.cells import (
    as_numbers,
    is_text,
    meant_as_numbers,
    plain,
    quoted,
    tidy,
    without_blanks,
)
from lifebayes.data.expression import Expression
from lifebayes.data.factors import positions, unseen_level
from lifebayes.errors import DataError

Use = Literal["value", "label", "text", "category"]


def _has_text(nodes: Iterable[ast.expr]) -> bool:
    return any(
        isinstance(each, ast.Constant) and isinstance(each.value, str)
        for node in nodes
        for each in ast.walk(node)
    )


def _special_uses(tree: ast.expr) -> Iterator[tuple[ast.expr, Use]]:
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
                yield first, "label"
            case ast.Attribute(value=owner, attr="cat"):
                yield owner, "category"
            case ast.Attribute(value=owner, attr="str"):
                yield owner, "text"
            case ast.Call(
                func=ast.Attribute(attr="to_datetime" | "to_timedelta"), args=[first, *_]
            ):
                yield first, "text"
            case ast.Call(func=ast.Attribute(value=owner, attr=name), args=args):
                if name != "astype" and _has_text(args):
                    yield owner, "label"
            case ast.Compare(left=left, comparators=others) if _has_text([left, *others]):
                for each in (left, *others):
                    yield each, "label"


def uses(expressions: Iterable[Expression]) -> dict[Any, Use]:
    """How each column is used. Only where it is a value is text read as numbers."""
    found: dict[Any, Use] = {}
    for expression in expressions:
        for name in expression.columns:
            found.setdefault(name, "value")
        for node, use in _special_uses(expression.tree):
            name = expression.column_of(node)
            if (
                name is not None
                and found[name] != "category"
                and (found[name], use) != ("label", "text")
            ):
                found[name] = use
    return found


def _as_text(column: pd.Series) -> pd.Series:
    cells = np.where(column.isna(), np.nan, column.astype(str).to_numpy(dtype=object))
    return pd.Series(cells, column.index, dtype=object)


def cleaned(column: pd.Series, name: Any, use: Use) -> pd.Series:
    """A `tidy` column in which whole numbers are floats, unless they are labels."""
    column = without_blanks(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    values = tidy(column)
    if values.dtype.kind in "bmM" or isinstance(values.dtype, pd.PeriodDtype):
        return values
    if column.dtype.kind in "OU" and (use != "value" or not meant_as_numbers(column)):
        text = _as_text(values if is_text(values) else column)
        return text.astype("category") if use == "category" else text
    if use == "label" and values.dtype.kind == "i":
        return values
    try:
        numbers = as_numbers(values, f"column {name!r}")
    except DataError as cause:
        raise DataError(f"{cause} If the column holds labels, write C({quoted(name)}).") from None
    whole = use == "label" and ((numbers % 1 == 0) & (np.abs(numbers) < 2**53)).all()
    return pd.Series(numbers.astype(np.int64) if whole else numbers, column.index, copy=False)


def _as_times(given: pd.Series, like: pd.Series, where: str) -> pd.Series:
    dates = like.dtype.kind == "M"
    try:
        if tidy(given).dtype.kind in "biuf" and given.notna().any():
            raise ValueError("a number has no unit")
        if not dates:
            return pd.to_timedelta(given)
        times = pd.to_datetime(given, format="ISO8601")
        if times.dt.tz is None:
            return times.dt.tz_localize(like.dt.tz)
        return times.dt.tz_convert(like.dt.tz)
    except (ValueError, TypeError) as cause:
        example = (
            "a date, such as '2024-01-31'"
            if dates
            else "a timedelta, such as pd.Timedelta(hours=5)"
        )
        raise DataError(f"{where} must be {example}, not {plain(given.iloc[0])}.") from cause


def conformed(given: pd.Series, like: pd.Series, name: Any, use: Use) -> pd.Series:
    """New values of a column in the form that it has in the data. A label must be one of those."""
    given, where = without_blanks(given), f"at[{name!r}]"
    if like.dtype.kind in "mM":
        return _as_times(given, like, where)
    if like.dtype.kind in "if":
        numbers = pd.Series(as_numbers(given, where), given.index)
        whole = like.dtype.kind == "i" and (numbers % 1 == 0).all()
        return (
            (given if given.dtype.kind == "i" else numbers).astype(np.int64) if whole else numbers
        )
    if isinstance(like.dtype, pd.PeriodDtype):
        return given.astype(like.dtype)
    if like.dtype == object and tidy(given).dtype.kind != "f":
        given = _as_text(given)
    if use == "text":
        return given
    levels = [each for each in like.unique() if not pd.isna(each)]
    codes = positions(given, levels)
    if (unseen := (codes < 0) & given.notna().to_numpy()).any():
        raise unseen_level(given.iloc[unseen.argmax()], name, levels)
    if like.dtype == object:
        return given.astype(object)
    known = pd.Series(levels, dtype="boolean" if like.dtype.kind == "b" else like.dtype)
    return tidy(known.reindex(codes).set_axis(given.index))
