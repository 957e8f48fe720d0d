"""One factor of a term: its values in the data, and at new conditions by the same rules."""

import ast
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.blanks import blank_rows, is_by_row
from lifebayes.data.cells import is_text, listing, plain, quoted, refuse_rows, row_name
from lifebayes.data.evaluation import Columns, Evaluation
from lifebayes.data.expression import Expression
from lifebayes.data.labels import refuse_near_twins
from lifebayes.data.sizes import refuse_size
from lifebayes.data.transforms import (
    Constants,
    Labelled,
    TermHooks,
    functions,
    not_a_number,
    refuse_complex,
)
from lifebayes.errors import DataError
from lifebayes.numerics.arrays import Array


def _date_labels(dates: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(dates)
    labels = [str(each.date() if each == each.normalize() else each) for each in distinct]
    return pd.Series(np.array([*labels, np.nan], dtype=object)[codes], dates.index, dtype=object)


def positions(values: pd.Series, levels: list[Any]) -> Array:
    """The place of each value among the levels, or -1."""
    codes, distinct = pd.factorize(values)
    places = {level: place for place, level in enumerate(levels)}
    return np.asarray(np.take([*(places.get(each, -1) for each in distinct), -1], codes))


def unseen_level(value: Any, name: object, levels: list[Any]) -> DataError:
    return DataError(
        f"The level {plain(value)} of {name} was not in the data, which have {listing(levels, 30)}."
    )


def missing_rows(
    expression: Expression, columns: Columns, index: pd.Index, constants: Constants
) -> Array:
    """Where a factor has no value."""
    unlabelled = functions() | {"C": lambda data, *_, **__: data}
    hooks = partial(TermHooks, constants)
    value = Evaluation(expression, unlabelled, hooks, checked=False).value(columns, index)
    value, rows = value.values if isinstance(value, Labelled) else value, pd.RangeIndex(len(index))
    if isinstance(value, dict) or is_by_row(value, rows):
        return blank_rows(value, rows)
    return np.ones(len(index), dtype=bool)


class Factor:
    """Numbers in one column or several, or labels with the levels that the data had."""

    def __init__(
        self, name: str, expression: Expression, columns: Columns, index: pd.Index
    ) -> None:
        self.name, self.expression = name, expression
        self.constants = Constants({}, {})
        self.levels: list[Any] | None = None
        self.subject = name
        """What has the levels: g, in C(g, Sum)."""
        call = expression.typed
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "C" and call.args:
            self.subject = expression.typed_text(call.args[0]).strip("`")
        value = self._evaluate(columns, index, self.constants, checked=True)
        if isinstance(value, Labelled):
            self._coding = value.contrasts, value.spans_intercept
            self.levels = self._find_levels(value, index)
        self.is_flag = isinstance(value, pd.Series) and value.dtype == bool
        self.values = self._read(value, index)
        """Each row's place among the levels, or its numbers."""

    def _evaluate(
        self, columns: Columns, index: pd.Index, constants: Constants, checked: bool
    ) -> Any:
        expression = self.expression
        if expression.is_column:
            value = columns[expression.columns[0]]
        else:
            evaluation = Evaluation(expression, functions(), partial(TermHooks, constants), checked)
            value = evaluation.value(columns, index)
            if checked:
                self.expression = evaluation.expression
        refuse_complex(self.name, value)
        if isinstance(value, pd.Series):
            if value.dtype.kind in "mM":
                raise not_a_number(quoted(self.name) if expression.is_column else self.name, value)
            if value.dtype.kind not in "biuf":
                return Labelled(value)
        elif isinstance(value, Labelled) and value.values.dtype.kind == "M":
            levels = value.levels and list(_date_labels(pd.to_datetime(pd.Series(value.levels))))
            return value._replace(values=_date_labels(value.values), levels=levels)
        return value

    def _find_levels(self, labelled: Labelled, index: pd.Index) -> list[Any]:
        values = labelled.values.set_axis(index)
        refuse_size(
            f"{self.subject}, with {(count := values.nunique()):,} levels,", count - 1, len(index)
        )
        absent = values.isna()
        if values.dtype.kind == "f":
            absent |= values.isin([np.inf, -np.inf])
        refuse_rows(
            absent.to_numpy(),
            index,
            f"{self.subject} gives no level in {{row}}. Write it so that every row has one; the"
            " edges of pd.cut, for one, must lie beyond the data.",
        )
        if is_text(values):
            is_column = self.subject in self.expression.columns
            refuse_near_twins(values, f"column {self.subject!r}" if is_column else self.subject)
        held = list(values.astype("category").cat.remove_unused_categories().cat.categories)
        if labelled.levels is None:
            return held
        left_out = positions(values, labelled.levels) < 0
        refuse_rows(
            left_out,
            index,
            f"{self.subject} is {plain(values.iloc[left_out.argmax()])} in {{row}}, which levels="
            " does not list. List every level, or remove those rows.",
        )
        if len(labelled.levels) > len(held):
            raise DataError(
                f"levels= in {self.name} lists a level twice, or one that no row has. The data have"
                f" {listing(held, 30)}."
            )
        return labelled.levels

    def _read(self, value: Any, index: pd.Index) -> Any:
        if self.levels is not None:
            labels = value.values if isinstance(value, Labelled) else value
            codes = positions(labels, self.levels)
            if (codes < 0).any():
                first = int(codes.argmin())
                if pd.isna(labels.iloc[first]):
                    raise DataError(f"{self.subject} gives no level in {row_name(index, first)}.")
                raise unseen_level(labels.iloc[first], self.subject, self.levels)
            return codes
        if isinstance(value, pd.Series):
            return value.to_numpy(dtype=float, na_value=np.nan)
        with suppress(TypeError, ValueError):
            if isinstance(value, dict) and len(as_block(value)) == len(index):
                return value
            if (
                np.shape(value)[:1] == (len(index),)
                and np.ndim(value) == 2
                and as_block(value).size
            ):
                return np.array(value) if isinstance(value, list) else value
        raise DataError(
            f"{self.name} does not give one number for each row, so it is no covariate."
        )

    def at(self, columns: Columns, index: pd.Index, afresh: bool = False) -> Any:
        """The `values` of other rows. `afresh` takes statistics, such as x.max(), from them."""
        constants = self.constants._replace(statistics={}) if afresh else self.constants
        return self._read(self._evaluate(columns, index, constants, checked=False), index)

    @property
    def width(self) -> int:
        return as_block(self.values).shape[1] if self.levels is None else len(self.levels)

    @property
    def is_measured(self) -> bool:
        """Whether it is neither labels nor a 0/1 flag."""
        return self.levels is None and not np.isin(as_block(self.values), (0, 1)).all()

    def for_formulaic(self, values: Any) -> Any:
        from formulaic.transforms import C

        if self.levels is None:
            return values
        contrasts, spans_intercept = self._coding
        labels = pd.Series(pd.Categorical.from_codes(values, self.levels))
        return C(labels, contrasts, levels=self.levels, spans_intercept=spans_intercept)


def as_block(values: Any) -> Array:
    """A factor's values with shape (rows, columns)."""
    if isinstance(values, dict):
        return np.column_stack(
            [as_block(each) for key, each in values.items() if not str(key).startswith("__")]
        )
    block = np.asarray(values, dtype=float)
    return block.reshape(len(block), -1)
