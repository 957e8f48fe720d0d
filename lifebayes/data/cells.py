"""Turning a column, however it was typed, into numbers; or saying which cell is at fault."""

import datetime
import numbers
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import DataError, warn
from lifebayes.numerics.arrays import Array

PLAIN_NUMBER = re.compile(
    r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf(inity)?)", re.IGNORECASE
)
_TYPOGRAPHY = str.maketrans("−０１２３４５６７８９．", "-0123456789.")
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
        "looks like a censored time. Put the number in one column and a 0/1 status in another",
    ),
    (
        r"\d+(:\d\d){1,2}(\.\d+)?|\d+ days?.*",
        "looks like a duration. Convert the column with pandas.to_timedelta and pass unit=",
    ),
    (
        r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*",
        "looks like a date. Subtract the start of the test and pass unit=",
    ),
    (
        r"[^\d\s]{1,3}\s*[\d.,]+|[+-]?[\d.,]+\s*[^\d\s][^\d]*",
        "has a unit or symbol. Keep only the number",
    ),
]


def plain(value: Any) -> str:
    """A cell or label as the user would write it."""
    text = repr(value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value)
    return text if len(text) < 60 else text[:57] + "..."


def row_name(index: pd.Index, position: int) -> str:
    label = f"row {plain(index[position])}"
    return label if index.is_unique else f"{label} (position {position})"


def refuse_rows(bad: Array, index: pd.Index, problem: str, values: Array | None = None) -> None:
    """Raise for the first bad row. `problem` has {row} and may have {value}."""
    if bad.any():
        first, others = int(bad.argmax()), int(bad.sum()) - 1
        row = row_name(index, first) + f" (and {others:,} more)" * bool(others)
        raise DataError(
            problem.replace("{value}", "" if values is None else f"{values[first]:g}").replace(
                "{row}", row
            )
        )


def is_blank(column: pd.Series) -> Array:
    blank = column.isna().to_numpy(dtype=bool)
    if column.dtype.kind in "OU":
        blank = blank | np.array(
            [isinstance(cell, str) and not cell.strip() for cell in column], dtype=bool
        )
    return np.asarray(blank)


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
    if isinstance(cell, datetime.date | datetime.time | np.datetime64):
        return (
            "is a date or a time of day, not a duration. Subtract the start of the test and pass"
            " unit="
        )
    return "is not a number"


def as_numbers(column: pd.Series, name: str, unit: str | None = None, truth: bool = False) -> Array:
    """Floats, NaN where a cell is missing. `truth` admits booleans."""
    dtype = column.dtype
    if dtype.kind in "fiu" and isinstance(dtype, np.dtype):
        return np.asarray(column.to_numpy(), dtype=float)
    if dtype.kind in "fiu" + "b" * truth:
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


def as_status(column: pd.Series, name: str) -> Array:
    """1 for a failure, 0 for a survivor, NaN where missing."""
    try:
        status = as_numbers(column, name, truth=True)
        if not ((status != 0) & (status != 1) & ~np.isnan(status)).any():
            return status
        codes: list[Any] = [
            int(code) if code % 1 == 0 else float(code)
            for code in np.unique(status[~np.isnan(status)])
        ]
    except DataError:
        codes = list(column[~is_blank(column)].unique())
    if codes in ([1, 2], [2]):
        warn(
            f"{name} is coded 1/2, and is read as R reads it: 2 = failed, 1 = survived. If that is"
            f" wrong, write Surv(time, {_quoted(column)} == 1)."
        )
        return status - 1
    listed = ", ".join(map(plain, codes[:6])) + ", ..." * (len(codes) > 6)
    likely = next(
        (code for code in codes if str(code).strip().lower()[:1] in ("f", "y", "d")),
        codes[0] if isinstance(codes[0], str) else 1,
    )
    raise DataError(
        f"{name} must be 0/1 or boolean (1 = failed), but holds {listed}. Say which value is a "
        f'failure with a comparison, such as "Surv(time, {_quoted(column)} == {plain(likely)})'
        ' ~ 1".'
    )


def quoted(name: Any) -> str:
    """A column's name as a formula needs it."""
    return str(name) if str(name).isidentifier() else f"`{name}`"


def _quoted(column: pd.Series) -> str:
    return quoted("status" if column.name is None else column.name)


def refuse_near_twins(column: pd.Series, name: str, others: tuple[str, ...] = ()) -> None:
    """Labels that differ only in case or spaces are typing slips, and would split a group."""
    spellings: dict[str, str] = {}
    for label in (*others, *(each for each in column.unique() if isinstance(each, str))):
        first = spellings.setdefault(" ".join(label.split()).casefold(), label)
        if first != label:
            raise DataError(
                f"{plain(label)} in {name} differs from {plain(first)} only in case or spaces. "
                "Make them alike, for example with .str.strip().str.upper()."
            )
