"""A blank never becomes an answer.

In pandas a comparison with a blank is False, which would pass for a survivor or a baseline. Here
a function sees only the rows at which its operands are known, and is missing at the others. Where
no operand has a blank, it is simply called.
"""

import ast
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.cells import tidy
from lifebayes.data.rewriting import called_name
from lifebayes.numerics.arrays import Array

ARRAYS = (pd.Series, pd.DataFrame, pd.Index, np.ndarray, pd.api.extensions.ExtensionArray)
TESTS_FOR_BLANKS = re.compile(r"(is|not)(na|null)|isna[nt]|isfinite")
# Functions and arguments that say what becomes of a blank, pass it on, or only count the rows.
_SEES_BLANKS = re.compile(
    rf"{TESTS_FOR_BLANKS.pattern}|fillna|[fb]fill|interpolate|combine_first|replace|clip"
    r"|fm(in|ax)|nan\w+|shift|lag|diff|concat|groupby|rolling|na|fill_value|C|I"
    r"|len|size|shape|index|i?loc|str|dt|cat"
)
# These need their condition, and then only the value that it picks.
_CHOOSERS = ("where", "mask", "select")
_NOT_BY_ROW = "it does not give one value for each row"


def is_truth(values: Any) -> bool:
    return isinstance(values, ARRAYS) and values.ndim == 1 and values.dtype.kind == "b"


def is_by_row(value: Any, rows: pd.Index) -> bool:
    """Whether this has an entry for each row, unlike a column's quantiles or its counts."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return bool(value.index.equals(rows))
    return isinstance(value, ARRAYS) and value.shape[:1] == rows.shape


def as_column(value: Any, rows: pd.Index) -> Any:
    """A flat array or list with an entry for each row as a `tidy` Series; else the value itself."""
    if isinstance(value, pd.Series):
        return value
    if isinstance(value, list):
        flat = len(value) == len(rows) and all(map(pd.api.types.is_scalar, value))
    else:
        flat = is_by_row(value, rows) and value.ndim == 1
    if not flat:
        return value
    # asarray sheds the wrapper that formulaic's transforms put round an array.
    return tidy(pd.Series(np.asarray(value) if isinstance(value, np.ndarray) else value, rows))


def in_rows(value: Any, rows: pd.Index) -> Any:
    """The value with the rows in their order. Those that it leaves out are missing."""
    value = as_column(list(value) if type(value) is tuple else value, rows)
    if isinstance(value, pd.Series | pd.DataFrame) and not is_by_row(value, rows):
        if not value.index.isin(rows).all():
            raise ValueError(_NOT_BY_ROW)
        value = (value.astype("boolean") if is_truth(value) else value).reindex(rows)
    elif isinstance(value, np.ndarray | list) and np.shape(value)[:1] not in ((), rows.shape):
        raise ValueError(_NOT_BY_ROW)
    return tidy(value) if isinstance(value, pd.Series) else value


def blank_rows(values: Any, rows: pd.Index) -> Array:
    """The rows at which any of the columns among these values is missing."""
    blank = np.zeros(len(rows), dtype=bool)
    if isinstance(values, dict | list | tuple):
        for each in values.values() if isinstance(values, dict) else values:
            if isinstance(each, (*ARRAYS, dict, list, tuple)):
                blank |= blank_rows(each, rows)
    elif is_by_row(values, rows):
        cells = np.asarray(pd.isna(values))
        blank |= cells.any(axis=tuple(range(1, cells.ndim)))
    return blank


def _at_known(values: Any, rows: pd.Index, known: Array) -> Any:
    if type(values) in (list, tuple):
        return type(values)(_at_known(each, rows, known) for each in values)
    if isinstance(values, dict):
        return {key: _at_known(each, rows, known) for key, each in values.items()}
    if not is_by_row(values, rows):
        return values
    # Without its blanks, a column of truth values can have numpy's dtype again.
    return (
        tidy(values[known]) if isinstance(values, pd.Series) and is_truth(values) else values[known]
    )


def spread(value: Any, rows: pd.Index, known: Array) -> Any:
    """What was computed from the known rows, with blanks at the others. A statistic stays as is."""
    value = as_column(list(value) if isinstance(value, Iterator) else value, rows[known])
    if type(value) in (list, tuple):
        return type(value)(spread(each, rows, known) for each in value)
    if isinstance(value, dict):
        return {key: spread(each, rows, known) for key, each in value.items()}
    if not is_by_row(value, rows[known]):
        return value
    if isinstance(value, pd.DataFrame):
        return pd.concat([spread(each, rows, known) for _, each in value.items()], axis=1)
    if isinstance(value, pd.Series):
        value = tidy(value)
        placed = (value.astype("boolean") if is_truth(value) else value).set_axis(
            known.nonzero()[0]
        )
        return tidy(placed.reindex(range(len(rows))).set_axis(rows)).rename(value.name)
    block = np.full((len(rows), *value.shape[1:]), np.nan)
    block[known] = value
    return block


def where_known(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    rows: pd.Index,
    options: Mapping[str, Any] = {},
    needed: list[Any] | None = None,
) -> Any:
    """Call a function on the rows at which the `needed` operands (or all) are known."""
    known = ~blank_rows([*arguments, *options.values()] if needed is None else needed, rows)
    if not known.all():
        arguments, options = _at_known([list(arguments), dict(options)], rows, known)
        return spread(function(*arguments, **options), rows, known)
    value = function(*arguments, **options)
    if isinstance(value, np.ndarray) and value.dtype == object and pd.isna(value).any():
        return as_column(value, rows)
    return tidy(value).rename(value.name) if isinstance(value, pd.Series) else value


def sees_blanks(name: str) -> bool:
    return _SEES_BLANKS.fullmatch(name) is not None


def needed_by(call: ast.Call, arguments: Sequence[Any], owner: Any = None) -> list[Any] | None:
    """The operands at whose blanks a call has no value, or None for all of them."""
    name = called_name(call)
    if name in _CHOOSERS and arguments:
        return [arguments[0]]
    tests_itself = any(
        isinstance(each, ast.Attribute) and TESTS_FOR_BLANKS.fullmatch(each.attr)
        for argument in call.args
        if isinstance(argument, ast.Lambda | ast.Attribute)
        for each in ast.walk(argument)
    )
    if tests_itself or any(map(sees_blanks, [name, *(str(each.arg) for each in call.keywords)])):
        return []
    if isinstance(owner, pd.DataFrame):
        # Across columns, min may skip a blank date, but any must not skip an unknown truth.
        return [owner.select_dtypes("boolean")]
    return None
