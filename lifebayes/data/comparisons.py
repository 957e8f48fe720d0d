"""Comparisons that are missing at a blank, and refused where they could never be true.

`checked` asks for the checks of labels that make sense only on the whole of the data.
"""

import operator
import re
from typing import Any

import pandas as pd

from lifebayes.data.blanks import where_known
from lifebayes.data.cells import DATE, is_text, listing, meant_as_numbers
from lifebayes.data.labels import refuse_near_misses, warn_of_absent
from lifebayes.data.operands import ISO_DATE, Operand, is_number, numbers_of
from lifebayes.errors import DataError, warn


def comparable(operand: Operand, labels: list[Any], checked: bool) -> pd.Series:
    """A column as the labels can match it. Text never equals a number, nor does a date."""
    column, name = operand.value, operand.name
    numeric = any(map(is_number, labels))
    words = [each for each in labels if isinstance(each, str)]
    if pd.isna(column.array).all():
        return column
    if is_text(column):
        if numeric and not words:
            if not meant_as_numbers(column) and not all(isinstance(x, bool) for x in labels):
                raise DataError(
                    f"In the formula, {name} holds text ({listing(column.dropna().unique())}),"
                    " which never equals a number. Compare it with a label in quotes."
                )
            return numbers_of(operand)
        if checked:
            refuse_near_misses(operand.labelled(), name, labels)
        return column
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    kind = (column.cat.categories if categorical else column).dtype.kind
    if kind in "biuf" and words:
        raise DataError(
            f"In the formula, {name} holds numbers, which never equal the text {words[0]!r}."
            " Remove the quotes."
        )
    if kind in "mM" and (numeric or (kind == "M" and not all(map(ISO_DATE.match, words)))):
        raise DataError(
            f"In the formula, {name} holds dates or timedeltas. Compare it with one, such as"
            " '2024-01-31' or pd.Timedelta(hours=500)."
        )
    if categorical and kind in "iuf" and not column.cat.ordered:
        return numbers_of(operand)
    return column


def _sortable(operand: Operand, labels: list[Any]) -> pd.Series:
    """Text sorts by letter, which is not the order of the numbers or dates that it spells."""
    column = operand.value
    if column.dtype != object:
        return column
    cells = [str(cell) for cell in column.dropna().unique()]
    if all(ISO_DATE.match(str(each)) for each in [*cells, *labels]):
        return column
    if meant_as_numbers(column) or any(re.fullmatch(DATE, each) for each in cells):
        return numbers_of(operand)
    return column


def _side(how: str, operand: Operand, against: Any, checked: bool) -> Any:
    column = operand.value
    if not isinstance(column, pd.Series):
        if pd.api.types.is_scalar(column) and pd.isna(column):
            raise DataError("Nothing equals a missing value. Write .isna() or .notna().")
        return column
    if is_text(against) and not is_text(column):
        return column
    labels = [against]
    if isinstance(against, pd.Series):
        labels = list(against.dropna().unique() if is_text(against) else against.dropna()[:1])
    column = comparable(operand, labels, checked)
    if how not in ("eq", "ne"):
        return _sortable(operand._replace(value=column), labels)
    if isinstance(against, pd.Series):
        return column.astype(object) if is_text(column) else column
    if checked:
        warn_of_absent(column, operand.name, labels)
    return column


def compare(how: str, left: Operand, right: Operand, checked: bool) -> Any:
    """`how` is the name of a comparison in the operator module. One side is a Series."""
    sides = [_side(how, left, right.value, checked), _side(how, right, left.value, checked)]
    rows = next(each.index for each in sides if isinstance(each, pd.Series))
    return where_known(getattr(operator, how), sides, rows)


def is_in(operand: Operand, labels: list[Any], checked: bool) -> Any:
    named = [each for each in labels if not pd.isna(each)]
    column = comparable(operand, named, checked)
    if column.dtype.kind == "M":
        named = [pd.Timestamp(each) for each in named]
    if checked:
        warn_of_absent(column, operand.name, named)
    if len(named) < len(labels) or "" in named:
        return column.isin(named).astype(bool) | column.isna()
    return where_known(lambda known: known.isin(named), [column], column.index)


def check_search(text: Operand, found: Operand) -> None:
    """A test of text, such as .str.startswith('F'), is open to the slips that == is."""
    met = list(text.value[found.value.fillna(False).astype(bool)].unique())
    refuse_near_misses(text.labelled(), text.name, met)
    if not met:
        warn(f"No row meets {found.name}. The data have {listing(text.value.dropna().unique())}.")
