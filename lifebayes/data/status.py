"""Reading which units failed."""

import re
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from lifebayes.data.cells import as_numbers, is_blank, listing, plain, refuse_error_cells
from lifebayes.errors import DataError, warn
from lifebayes.numerics.arrays import Array

MARKS_SURVIVORS = re.compile(r"(?<!un)(?<!not.)censored|suspend|surviv(?!al)", re.IGNORECASE)
"""Column names in which 1 is more likely a survivor than a failure."""
_FAILED = re.compile(r"f|d|event|(fail|brok|dead|died|death).*")
_SURVIVED = re.compile(r"[sc]|ok|(susp|cens|surv|run|aliv|pass).*")
_YES, _NO = re.compile(r"1|y|yes|true"), re.compile(r"0|-1|n|no|false")


def _matching(pattern: re.Pattern[str], codes: list[Any]) -> list[Any]:
    return [code for code in codes if pattern.fullmatch(str(code).strip().lower())]


def looks_like_status(column: pd.Series) -> bool:
    if column.ndim != 1 or column.dtype.kind not in "biufOU":
        return False
    try:
        codes = list(column.dropna().unique())
    except TypeError:  # cells that are lists
        return False
    if len(codes) != 2:
        return False
    if column.dtype.kind in "biuf":
        return set(codes) == {0, 1}
    return sum(len(_matching(each, codes)) for each in (_FAILED, _SURVIVED, _YES, _NO)) == 2


def _comparison(status: str, codes: list[Any]) -> str | None:
    """The comparison that picks the failures, or None where the codes do not say."""
    # Among several letters, C and F may as well name failure modes.
    telling = [code for code in codes if len(codes) <= 2 or len(str(code).strip()) > 1]
    failed, survived = _matching(_FAILED, telling), _matching(_SURVIVED, telling)
    if not failed and not survived and len(codes) <= 2:
        failed, survived = _matching(_YES, codes), _matching(_NO, codes)
        if MARKS_SURVIVORS.search(status):
            failed, survived = survived, failed
        elif re.search("cens", status, re.IGNORECASE):  # used both ways round
            failed, survived = [], []
    if len(failed) == 1 and len(codes) <= max(2, 1 + len(survived)):
        return f"{status} == {plain(failed[0])}"
    if failed and len(failed) + len(survived) == len(codes):
        return f"{status}.isin([{listing(failed, len(failed))}])"
    if len(survived) == 1:
        return f"{status} != {plain(survived[0])}"
    return None


def _refuse_codes(
    column: pd.Series, name: str, time: str, status: str, codes: list[Any]
) -> NoReturn:
    problem = f"{name} must be 0/1 or boolean (1 = failed), but holds {listing(codes)}."
    comparison = _comparison(status, codes)
    if comparison is None:
        comparison = f"{status}.isin([<the values that mean a failure>])"
        if is_blank(column).any():
            problem += (
                f' If only failures have a value, write "Surv({time}, {status}.notna()) ~ 1".'
            )
    raise DataError(
        f"{problem} Say which value is a failure with a comparison, such as"
        f' "Surv({time}, {comparison}) ~ 1".'
    )


def as_status(column: pd.Series, name: str, time: str, status: str) -> Array:
    """1 for a failure, 0 for a survivor, NaN where missing. `time` and `status` are as typed."""
    if not re.fullmatch(r"[\w.]+|`[^`]*`", status):
        status = f"({status})"
    try:
        values = as_numbers(column, name, truth=True)
    except DataError:
        cells = column[~is_blank(column)]
        if not all(map(pd.api.types.is_hashable, cells)):
            raise
        refuse_error_cells(cells, name)
        values = None
    if values is None:
        _refuse_codes(column, name, time, status, list(cells.unique()))
    if not ((values != 0) & (values != 1) & ~np.isnan(values)).any():
        return values
    held = np.unique(values[~np.isnan(values)]).tolist()
    if held not in ([1, 2], [2]):
        _refuse_codes(
            column, name, time, status, [int(each) if each % 1 == 0 else each for each in held]
        )
    warn(
        f"{name} is coded 1/2, and is read as R reads it: 2 = failed, 1 = survived. If that is"
        f" wrong, write Surv({time}, {status} == 1)."
    )
    return values - 1
