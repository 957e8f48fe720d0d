"""Operations on columns, as pandas does them except that a blank never becomes an answer.

In pandas a comparison with a blank is False, which would pass for a survivor or a baseline. Here
an operation sees only the rows at which its operands are known, and is missing at the others.
"""

import numbers
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifebayes.data.cells import (
    DATE,
    PLAIN_NUMBER,
    as_numbers,
    clean_text,
    is_text,
    listing,
    meant_as_numbers,
    tidy,
)
from lifebayes.data.labels import refuse_near_misses, warn_of_absent
from lifebayes.errors import DataError, warn

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Operand(NamedTuple):
    value: Any
    name: str
    """What a message calls it."""


def series_in(values: Any) -> Iterator[pd.Series]:
    if isinstance(values, pd.Series):
        yield values
    elif isinstance(values, list | tuple):
        for each in values:
            yield from series_in(each)


def _at_rows(values: Any, rows: Any) -> Any:
    if isinstance(values, list | tuple):
        return type(values)(_at_rows(each, rows) for each in values)
    if not isinstance(values, pd.Series):
        return values
    return tidy(values[rows]) if is_truth(values) else values[rows]


def is_truth(values: Any) -> bool:
    return isinstance(values, pd.Series) and values.dtype.kind == "b"


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_)


def filled(column: pd.Series, value: Any) -> pd.Series:
    """fillna, for any filling: pandas refuses a new category, and a 0 among truth values."""
    if isinstance(column.dtype, pd.CategoricalDtype) and np.ndim(value) == 0:
        known = value in column.cat.categories
        return (column if known else column.cat.add_categories([value])).fillna(value)
    if column.dtype.kind in "mM":
        if _is_number(value):
            raise DataError("Fill dates or timedeltas with a pd.Timestamp or a pd.Timedelta.")
        if isinstance(value, str) and column.dtype.kind == "M" and not _ISO_DATE.match(value):
            raise DataError(f"Write the date {value!r} with its year first, as in '2024-01-31'.")
        return column.fillna(value)
    if column.dtype.kind in "bf" and _is_number(value) and value in (0, 1):
        return tidy(column.fillna(bool(value) if is_truth(column) else float(value)))
    filling = value.astype(object) if isinstance(value, pd.Series) else np.array(value, object)
    return tidy(pd.Series(np.where(column.isna(), filling, column.astype(object)), dtype=object))


class Operations:
    """On `tidy` columns whose rows are numbered from 0. `index` names those rows in messages.

    `checked` asks for the checks of labels that make sense only on the whole of the data.
    """

    def __init__(self, index: pd.Index, checked: bool) -> None:
        self.index, self.rows, self.checked = index, pd.RangeIndex(len(index)), checked

    def apply(
        self,
        function: Callable[..., Any],
        arguments: list[Any],
        options: Mapping[str, Any] = {},
        needed: list[Any] | None = None,
    ) -> Any:
        """Call a function on the rows at which the `needed` operands (or all) are known."""
        operands = [*arguments, *options.values()]
        rows, known = self.rows, np.ones(len(self.rows), dtype=bool)
        for each in series_in(operands if needed is None else needed):
            known &= ~pd.isna(each.array)
        if not known.all():
            rows, arguments = rows[known], _at_rows(arguments, known)
            options = {name: _at_rows(value, known) for name, value in options.items()}
        value = function(*arguments, **options)
        by_row = isinstance(value, np.ndarray | pd.Categorical) and value.shape == rows.shape
        if by_row and next(series_in(operands), None) is not None:
            value = pd.Series(value, rows)
        if not isinstance(value, pd.Series):
            return value
        value = tidy(value)
        if value.index.equals(self.rows):
            return value
        return tidy((value.astype("boolean") if is_truth(value) else value).reindex(self.rows))

    def numbers(self, operand: Operand) -> Any:
        """An operand of arithmetic. Floats neither overflow nor divide as integers do."""
        values = operand.value
        if not isinstance(values, pd.Series) or values.dtype.kind in "fmM":
            return values
        if isinstance(values.dtype, pd.PeriodDtype):
            return values
        return pd.Series(as_numbers(values.set_axis(self.index), operand.name, truth=True))

    def numbers_if_any(self, operand: Operand) -> Any:
        """Text as numbers, if that is all it holds."""
        if is_text(operand.value):
            cells = operand.value.dropna().unique()
            if all(PLAIN_NUMBER.fullmatch(clean_text(str(cell))) for cell in cells):
                return self.numbers(operand)
        return operand.value

    def truth(self, operand: Operand) -> pd.Series:
        """An operand of &, | or ~. With blanks, pandas then follows Kleene's logic, as R does."""
        values = operand.value
        if not isinstance(values, pd.Series):
            values = pd.Series(values, self.rows)
        if is_truth(values):
            return values
        try:
            codes = pd.Series(as_numbers(values, "", truth=True))
        except DataError:
            codes = None
        if codes is None or not codes.dropna().isin([0, 1]).all():
            raise DataError(
                f"True or false is needed, but {operand.name} holds"
                f" {listing(values.dropna().unique())}. Write each comparison in parentheses, as in"
                " ~(t < 8) & (mode == 'a')."
            )
        return tidy(codes.astype("boolean"))

    def comparable(self, operand: Operand, labels: list[Any]) -> pd.Series:
        """A column as the labels can match it. Text never equals a number, nor does a date."""
        column, name = operand
        numeric = any(map(_is_number, labels))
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
                return self.numbers(operand)
            if self.checked:
                refuse_near_misses(column.set_axis(self.index), name, labels)
            return column
        categorical = isinstance(column.dtype, pd.CategoricalDtype)
        kind = (column.cat.categories if categorical else column).dtype.kind
        if kind in "biuf" and words:
            raise DataError(
                f"In the formula, {name} holds numbers, which never equal the text {words[0]!r}."
                " Remove the quotes."
            )
        if kind in "mM" and (numeric or (kind == "M" and not all(map(_ISO_DATE.match, words)))):
            raise DataError(
                f"In the formula, {name} holds dates or timedeltas. Compare it with one, such as"
                " '2024-01-31' or pd.Timedelta(hours=500)."
            )
        if categorical and kind in "iuf" and not column.cat.ordered:
            return self.numbers(operand)
        return column

    def _sortable(self, operand: Operand, labels: list[Any]) -> pd.Series:
        """Text sorts by letter, which is not the order of the numbers or dates that it spells."""
        column = operand.value
        if column.dtype != object:
            return column
        cells = [str(cell) for cell in column.dropna().unique()]
        if all(_ISO_DATE.match(str(each)) for each in [*cells, *labels]):
            return column
        if meant_as_numbers(column) or any(re.fullmatch(DATE, each) for each in cells):
            return self.numbers(operand)
        return column

    def _side(self, how: str, operand: Operand, against: Any) -> Any:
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
        column = self.comparable(operand, labels)
        if how not in ("eq", "ne"):
            return self._sortable(Operand(column, operand.name), labels)
        if isinstance(against, pd.Series):
            return column.astype(object) if is_text(column) else column
        if self.checked:
            warn_of_absent(column, operand.name, labels)
        return column

    def compare(self, how: str, left: Operand, right: Operand) -> Any:
        """`how` is the name of a comparison in the operator module."""
        sides = [self._side(how, left, right.value), self._side(how, right, left.value)]
        return self.apply(getattr(operator, how), sides)

    def is_in(self, operand: Operand, labels: list[Any]) -> Any:
        named = [each for each in labels if not pd.isna(each)]
        column = self.comparable(operand, named)
        if column.dtype.kind == "M":
            named = [pd.Timestamp(each) for each in named]
        if self.checked:
            warn_of_absent(column, operand.name, named)
        if len(named) < len(labels) or "" in named:
            return column.isin(named).astype(bool) | column.isna()
        return self.apply(lambda known: known.isin(named), [column])

    def check_search(self, text: Operand, found: Operand) -> None:
        """A test of text, such as .str.startswith('F'), is open to the slips that == is."""
        met = list(text.value[found.value.fillna(False).astype(bool)].unique())
        refuse_near_misses(text.value.set_axis(self.index), text.name, met)
        if not met:
            warn(
                f"No row meets {found.name}. The data have {listing(text.value.dropna().unique())}."
            )
