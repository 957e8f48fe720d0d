"""A formula's operands as numbers or as truth values, however their cells were stored."""

import numbers
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifebayes.data.blanks import ARRAYS, is_truth
from lifebayes.data.cells import PLAIN_NUMBER, as_numbers, clean_text, is_text, listing, tidy
from lifebayes.errors import DataError

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Operand(NamedTuple):
    value: Any
    name: str
    """What a message calls it."""
    labels: pd.Index
    """What a message calls the rows, which a formula sees numbered from 0."""

    def labelled(self) -> pd.Series:
        """The Series under the labels of the data's rows, if it has those rows."""
        return (
            self.value.set_axis(self.labels) if len(self.value) == len(self.labels) else self.value
        )


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_)


def _kind(value: Any) -> str:
    """numpy's letter for the type of a value's cells."""
    return "i" if type(value) is int else str(getattr(getattr(value, "dtype", None), "kind", "O"))


def are_integers(operands: Sequence[Operand]) -> bool:
    return all(_kind(each.value) in "iu" for each in operands)


def numbers_of(operand: Operand) -> Any:
    """An operand of arithmetic, in which text is read as numbers or refused."""
    values = operand.value
    if not isinstance(values, pd.Series) or values.dtype.kind in "biufcmM":
        return values
    if isinstance(values.dtype, pd.PeriodDtype):
        return values
    return pd.Series(as_numbers(operand.labelled(), operand.name, truth=True), values.index)


def numbers_if_any(operand: Operand) -> Any:
    """Text as numbers, if that is all it holds."""
    if is_text(operand.value):
        cells = operand.value.dropna().unique()
        if all(PLAIN_NUMBER.fullmatch(clean_text(str(cell))) for cell in cells):
            return numbers_of(operand)
    return operand.value


def without_overflow(function: Callable[..., Any], *values: Any, **options: Any) -> Any:
    """Arithmetic in floats, since numpy's integers wrap round and its truth values do not subtract.

    numpy's own result is kept if it is the same, so that whole numbers still label levels as such.
    """
    narrow = [isinstance(each, ARRAYS) and _kind(each) in "biu" for each in values]
    if not any(narrow):
        return function(*values, **options)
    floats = [
        each.astype(float) if cast else each for each, cast in zip(values, narrow, strict=True)
    ]
    try:
        wide = function(*floats, **options)
    except TypeError:  # for integers alone, such as np.gcd
        return function(*values, **options)
    with suppress(TypeError, ValueError, OverflowError, NotImplementedError):
        if np.array_equal(own := function(*values, **options), wide):
            return own
    return wide


def truth_of(operand: Operand) -> Any:
    """An operand of &, | or ~. With blanks, pandas then follows Kleene's logic, as R does."""
    values = operand.value
    if _kind(values) == "b" or (isinstance(values, pd.DataFrame)):
        return values
    column = pd.Series(values if np.ndim(values) == 1 else np.ravel(values))
    try:
        codes = pd.Series(as_numbers(column, "", truth=True), column.index)
    except DataError:
        codes = None
    if codes is None or not codes.dropna().isin([0, 1]).all():
        raise DataError(
            f"True or false is needed, but {operand.name} holds"
            f" {listing(column.dropna().unique())}. Write each comparison in parentheses, as in"
            " ~(t < 8) & (mode == 'a')."
        )
    truths = tidy(codes.astype("boolean"))
    return truths if np.ndim(values) == 1 else truths.to_numpy(bool).reshape(np.shape(values))[()]


def filled(column: pd.Series, value: Any) -> pd.Series:
    """fillna, for any filling: pandas refuses a new category, and a 0 among truth values."""
    if isinstance(column.dtype, pd.CategoricalDtype) and np.ndim(value) == 0:
        known = value in column.cat.categories
        return (column if known else column.cat.add_categories([value])).fillna(value)
    if column.dtype.kind in "mM":
        if is_number(value):
            raise DataError("Fill dates or timedeltas with a pd.Timestamp or a pd.Timedelta.")
        if isinstance(value, str) and column.dtype.kind == "M" and not ISO_DATE.match(value):
            raise DataError(f"Write the date {value!r} with its year first, as in '2024-01-31'.")
        return column.fillna(value)
    if column.dtype.kind in "bf" and is_number(value) and value in (0, 1):
        return tidy(column.fillna(bool(value) if is_truth(column) else float(value)))
    filling = value.astype(object) if isinstance(value, pd.Series) else np.array(value, object)
    return tidy(
        pd.Series(np.where(column.isna(), filling, column.astype(object)), column.index, object)
    )
