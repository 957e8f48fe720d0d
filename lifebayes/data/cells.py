"""Turning a column, however it was typed, into numbers; or saying which cell is at fault."""

import datetime
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import DataError
from lifebayes.numerics.arrays import Array

PLAIN_NUMBER = re.compile(
    r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf(inity)?)", re.IGNORECASE
)
_TYPOGRAPHY = str.maketrans("−０１２３４５６７８９．", "-0123456789.")
_ERROR_CELL = re.compile(r"#(N/A|N/V|NV|[^\W\d]+(/0)?[!?]|#{2,})|Err:5\d\d")
_IS_ERROR = (
    "is a spreadsheet's error value. Mend that cell's formula and read the file again, since its"
    " row still stands for a unit"
)
DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*"
_SUBTRACT = "subtract the date on which each unit started, and pass unit="
_CAUSES = [
    (
        r"[+-]?[\d.]*\d,\d+(e[+-]?\d+)?",
        (
            "has a comma, which may mark decimals or thousands. Read the file with decimal=',' or"
            " thousands=','"
        ),
    ),
    (
        r"[+-]?\d{1,3}([,.'’\s]\d{3})+([.,]\d+)?",
        "has thousands separators. Read the file with the thousands= option",
    ),
    (
        r"[\d.,]+\s*[+*]|[<>≥≤]=?\s*[\d.,]+",
        "looks like a censored time. Put the number in one column and a status in another: 0 for a"
        " unit that outlived the time, 1 for a failure. For one that failed before the time, use"
        " Surv(lo, hi, type='interval2')",
    ),
    (
        r"\d+(:\d\d){1,2}(\.\d+)?|\d+ days?.*",
        "looks like a duration. Convert the column, written as hh:mm:ss, with pandas.to_timedelta"
        " and pass unit=",
    ),
    (
        DATE,
        "looks like a date. Convert the column with pandas.to_datetime, giving its format=. For a"
        f" lifetime, then {_SUBTRACT}",
    ),
    (
        r"[^\d\s]{1,3}\s*[\d.,]+|[+-]?[\d.,]+\s*[^\d\s][^\d]*",
        "has a unit or symbol. Keep only the number, in the same unit in every row",
    ),
]


def plain(value: Any) -> str:
    """A cell or label as the user would write it."""
    text = repr(value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value)
    return text if len(text) < 60 else text[:57] + "..."


def listing(values: Iterable[Any], most: int = 6) -> str:
    shown = [plain(value) for value in islice(values, most + 1)]
    return ", ".join(shown if len(shown) <= most else [*shown[:most], "..."])


def row_name(index: pd.Index, position: int) -> str:
    label = f"row {plain(index[position])}"
    return label if index.is_unique else f"{label} (position {position})"


def refuse_rows(bad: Array, index: pd.Index, problem: str, values: Array | None = None) -> None:
    """Raise for the first bad row. `problem` has {row} and may have {value}."""
    if bad.any():
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        row = row_name(index, first)
        if others:
            row += f" (and {others:,} more)"
        value = "" if values is None else repr(float(values[first])).removesuffix(".0")
        raise DataError(problem.replace("{value}", value).replace("{row}", row))


def is_blank(column: pd.Series) -> Array:
    """Where a cell is missing, or is text of spaces alone."""
    if column.dtype.kind not in "OU":
        return np.asarray(pd.isna(column.array), dtype=bool)
    try:
        codes, cells = pd.factorize(column)
    except TypeError:  # cells that are lists
        codes, cells = np.where(column.isna(), -1, np.arange(len(column))), column
    empty = [isinstance(cell, str) and not cell.strip() for cell in cells.tolist()]
    return np.asarray(np.array([*empty, True])[codes])


def clean_text(cell: str) -> str:
    return cell.strip().translate(_TYPOGRAPHY)


def cause_of(text: str) -> str | None:
    """Why text that seems meant as a number is not a plain one."""
    return next(
        (cause for pattern, cause in _CAUSES if re.fullmatch(pattern, text, re.IGNORECASE)), None
    )


def in_unit(duration: Any, unit: str | None, name: str) -> Any:
    if unit is None:
        raise DataError(
            f"{name} holds timedeltas. Say which unit to analyse them in: unit='h' (or 's', 'min',"
            " 'D')."
        )
    try:
        return duration / pd.Timedelta(1, unit)
    except ValueError as cause:
        raise DataError(
            f"unit={unit!r} is not a unit of time. Use 's', 'min', 'h', 'D' or 'W'."
        ) from cause


def _cell_number(cell: Any, unit: str | None, name: str, truth: bool) -> float | str:
    """A number, or the reason why the cell is not one."""
    if isinstance(cell, str):
        text = clean_text(cell)
        if PLAIN_NUMBER.fullmatch(text):
            return float(text)
        if _ERROR_CELL.fullmatch(text):
            return _IS_ERROR
        if truth and text.lower() in ("true", "false"):
            return float(text.lower() == "true")
        return "is not a number" + (
            f": it {cause}"
            if (cause := cause_of(text))
            else ". Correct it, or remove the row if it is a heading, note or total"
        )
    if isinstance(cell, bool | np.bool_):
        return float(cell) if truth else "is a truth value, not a number"
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return float(in_unit(pd.Timedelta(cell), unit, name))
    if isinstance(cell, numbers.Real | Decimal):
        return float(cell)
    if isinstance(cell, datetime.time):
        return (
            "is a time of day. If it stands for a duration, convert the column with"
            " pandas.to_timedelta(column.astype(str)) and pass unit="
        )
    if isinstance(cell, datetime.date | np.datetime64):
        return f"is a date, not a duration. For a lifetime, {_SUBTRACT}"
    return "is not a number"


def as_numbers(column: pd.Series, name: str, unit: str | None = None, truth: bool = False) -> Array:
    """Floats, NaN where a cell is missing. `truth` admits booleans."""
    dtype = column.dtype
    if dtype.kind in "fiu" or (truth and dtype.kind == "b"):
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    if dtype.kind == "m":
        return np.asarray(
            in_unit(pd.to_timedelta(column.astype(object)), unit, name).to_numpy(dtype=float)
        )
    values, cells = np.full(len(column), np.nan), column.to_numpy(dtype=object)
    for i in np.flatnonzero(~is_blank(column)).tolist():
        value = _cell_number(cells[i], unit, name, truth)
        if isinstance(value, str):
            raise DataError(f"{plain(cells[i])} in {row_name(column.index, i)} of {name} {value}.")
        values[i] = value
    return values


def quoted(name: Any) -> str:
    """A column's name as a formula needs it."""
    return str(name) if str(name).isidentifier() else f"`{name}`"


def refuse_error_cells(column: pd.Series, name: str) -> None:
    """A spreadsheet's error value is no label."""
    for cell in column.unique():
        if isinstance(cell, str) and _ERROR_CELL.fullmatch(cell.strip()):
            row = row_name(column.index, int(column.isin([cell]).to_numpy().argmax()))
            raise DataError(f"{plain(cell)} in {row} of {name} {_IS_ERROR}.")


def is_text(values: Any) -> bool:
    """Whether this is a `tidy` column of text, or of mixed cells."""
    if not isinstance(values, pd.Series):
        return False
    if isinstance(values.dtype, pd.CategoricalDtype):
        return bool(values.dtype.categories.inferred_type in ("string", "mixed", "mixed-integer"))
    return bool(values.dtype == object)


def meant_as_numbers(column: pd.Series) -> bool:
    """Whether text holds numbers, perhaps badly typed, and not labels."""
    labels = [clean_text(str(label)) for label in column.dropna().unique()]
    return any(PLAIN_NUMBER.fullmatch(label) for label in labels) or all(
        cause_of(label) and not label[0].isalpha() for label in labels
    )


def tidy(column: pd.Series) -> pd.Series:
    """A column in one of few dtypes, whatever library made it.

    They are float64, int64, complex, bool ("boolean" if some are missing), datetime, timedelta,
    category, and object with NaN for what is missing.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.DatetimeTZDtype | pd.PeriodDtype):
        return column
    if isinstance(dtype, np.dtype) and (dtype.kind in "mMbc" or dtype in (float, np.int64)):
        return column
    if dtype.kind in "iu" and not column.hasnans and not (dtype.kind == "u" and column.max() >> 63):
        return column.astype(np.int64)
    if dtype.kind in "fiu":
        return pd.Series(as_numbers(column, ""), column.index, copy=False)
    if dtype.kind == "b":
        return column.astype("boolean" if column.hasnans else bool)
    cells = np.where(column.isna(), np.nan, column.to_numpy(dtype=object))
    column = pd.Series(cells, column.index, dtype=object)
    held = pd.api.types.infer_dtype(column.dropna())
    if held == "boolean":
        return tidy(column.astype("boolean"))
    if held in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return column.astype(float)
    if held in ("date", "datetime", "datetime64"):
        zoned = all(getattr(cell, "tzinfo", None) for cell in column.dropna())
        return pd.to_datetime(column, utc=zoned)
    return pd.to_timedelta(column) if held in ("timedelta", "timedelta64") else column


def without_blanks(column: pd.Series) -> pd.Series:
    """The column with empty text made missing."""
    if column.dtype.kind not in "OU" or not (blank := is_blank(column)).any():
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.mask(blank)
    cells = np.where(blank, np.nan, column.to_numpy(dtype=object))
    return pd.Series(cells, column.index, dtype=object, name=column.name)
