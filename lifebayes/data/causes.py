"""The column that says by which mode each unit failed."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifebayes.data.cells import is_blank, plain, refuse_rows
from lifebayes.data.labels import refuse_near_twins
from lifebayes.data.missing import Policy
from lifebayes.data.status import MARKS_SURVIVORS
from lifebayes.errors import DataError, warn
from lifebayes.numerics.arrays import Array


class Causes(NamedTuple):
    modes: tuple[Hashable, ...]
    codes: Array
    """By row, the place of its mode among them; -1 where no unit failed."""


def unlabelled_failures(column: pd.Series, failed: Array, policy: Policy, designed: bool) -> Array:
    """The failures with no mode, if the policy lets them go."""
    blank: Array = failed & is_blank(column)
    if designed or policy.missing != "drop":
        refuse_rows(
            blank,
            column.index,
            "The failure in {row} has no mode. Fill it in, or label such failures as a mode of"
            " their own, as with .fillna('unknown'). If the unit did not fail, give it status 0.",
        )
    elif blank.any():
        warn(
            f"missing='drop' leaves out failures that have no mode ({blank.sum():,} of"
            f" {failed.sum():,} rows of failures), so the unit will seem more reliable than it is."
            " To keep them, label them as a mode of their own, as with .fillna('unknown')."
        )
    return blank


def _label(cell: Any) -> Hashable:
    """A cell as a plain value. Blanks make pandas read codes such as 1 and 2 as 1.0 and 2.0."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def read_causes(column: pd.Series, failed: Array) -> Causes:
    """Modes come in the order of a categorical column, or else sorted."""
    cells = column[failed]
    name = "the modes" if column.name is None else f"column {column.name!r}"
    try:
        codes, found = pd.factorize(cells, sort=True)
    except TypeError as cause:
        raise DataError(f"Each cell of {name} must be one label, as text or a number.") from cause
    modes = tuple(_label(each) for each in found)
    refuse_near_twins(cells, name)
    texts = [str(mode) for mode in modes]
    for mode, text in zip(modes, texts, strict=True):
        if texts.count(text) > 1:
            raise DataError(
                f"{text} is both a number and text in {name}. Make them alike with .astype(str)."
            )
        if MARKS_SURVIVORS.search(text):
            warn(
                f"{plain(mode)} in {name} is read as a failure mode. If those units did not fail,"
                " give them status 0, as with Surv(time, mode != ...)."
            )
    by_row = np.full(len(column), -1)
    by_row[failed] = codes
    return Causes(modes, by_row)
