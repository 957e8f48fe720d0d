"""The covariates of a model: their design matrix, and its rows at new conditions."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.cells import is_blank, plain, refuse_rows
from lifebayes.data.design import RightSide
from lifebayes.data.evaluation import Columns
from lifebayes.data.expression import Expression
from lifebayes.data.factors import Factor, as_block, missing_rows
from lifebayes.data.frames import as_frame, get_column
from lifebayes.data.sizes import refuse_model_size, refuse_size
from lifebayes.data.terms import Terms, parse_terms
from lifebayes.data.transforms import Constants, functions
from lifebayes.data.variables import cleaned, conformed, uses
from lifebayes.errors import DataError, LifeBayesError, unknown
from lifebayes.numerics.arrays import Array

# A row computed alone may round otherwise, by far less than this share of its column's size.
_SAME_ROW = 1e-9


def read_terms(code: str, frame: pd.DataFrame) -> Terms:
    return parse_terms(code, frame, functions())


def read_ancillary(given: Any, frame: pd.DataFrame | None) -> dict[str, Terms]:
    """The terms for each parameter. One whose formula is "~ 1" stays as it is, and is left out."""
    if given is None:
        return {}
    example = "ancillary={'shape': '~ group'}"
    if not isinstance(given, Mapping) or not all(isinstance(x, str) for x in given.values()):
        raise LifeBayesError(f"ancillary is a dict of formulas by parameter, as in {example}.")
    found = {}
    for name, formula in given.items():
        left, right = formula.split("~", 1) if re.match(r"[\w\s]*~", formula) else ("", formula)
        if left.strip() not in ("", name) or not right.strip():
            raise LifeBayesError(
                f"{formula!r} is no formula for {name}. Give a right side alone, as in {example}."
            )
        if right.strip() == "1":
            continue
        if frame is None:
            raise DataError("ancillary reads columns, so the data must be a DataFrame.")
        found[name] = read_terms(right.strip(), frame)
    return found


def covariate_gaps(factors: list[Expression], frame: pd.DataFrame) -> dict[Any, Array]:
    """By column, the rows at which its blank leaves a term without a value."""
    use = uses(factors)
    blank = {name: is_blank(get_column(frame, name)) for name in use}
    gaps: dict[Any, Array] = {}
    for expression in factors:
        if gappy := [name for name in expression.columns if blank[name].any()]:
            missing = blank[gappy[0]]
            if not expression.is_column:
                columns = {
                    name: cleaned(frame[name], name, use[name]) for name in expression.columns
                }
                missing = missing_rows(expression, columns, frame.index, Constants({}, {}))
            for name in gappy:
                gaps[name] = gaps.get(name, False) | (missing & blank[name])
    return gaps


def _short_levels(factors: Iterable[Factor], values: Array, least: int) -> list[str]:
    """The levels of factors and flags whose rows have too few distinct values other than NaN."""
    found = []
    for factor in factors:
        levels = [False, True] if factor.is_flag else factor.levels
        if levels is not None:
            counts = pd.Series(values).groupby(factor.values.astype(np.intp)).nunique()
            short = np.flatnonzero(counts.reindex(range(len(levels)), fill_value=0) < least)
            found += [f"{factor.subject} = {plain(levels[i])}" for i in short]
    return list(dict.fromkeys(found))


def _side_by_side(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.hstack(parts)


class Covariates:
    """The design `matrix` holds the columns of the main formula, and then each ancillary one's."""

    def __init__(
        self, main: Terms | None, ancillary: Mapping[str, Terms], frame: pd.DataFrame
    ) -> None:
        every = [*([] if main is None else [main]), *ancillary.values()]
        expressions = {name: each for terms in every for name, each in terms.factors.items()}
        for name, each in (pair for terms in every for pair in terms.factors.items()):
            if each.columns != expressions[name].columns:
                raise DataError(f"The column {name!r} has the name of another term. Rename it.")
        self._named = {name for terms in every for name in terms.named}
        self._uses = uses(expressions.values())
        given = {
            name: cleaned(get_column(frame, name), name, use) for name, use in self._uses.items()
        }
        # One copy, numbered from 0, so that the user may go on to change the data.
        columns = {
            name: pd.Series(each.array, dtype=each.dtype, copy=True) for name, each in given.items()
        }
        self.frame = pd.DataFrame(columns, index=range(len(frame)), copy=False)
        self._factors = {
            name: Factor(name, expression, columns, frame.index)
            for name, expression in expressions.items()
        }
        self.main = None if main is None else RightSide(main, self._factors, frame.index)
        self.ancillary = {
            name: RightSide(terms, self._factors, frame.index) for name, terms in ancillary.items()
        }
        self._sides = [*([] if self.main is None else [self.main]), *self.ancillary.values()]
        self.names = [name for side in self._sides for name in side.names]
        refuse_model_size(
            0 if self.main is None else self.main.n_coefficients,
            sum(side.n_coefficients for side in self.ancillary.values()),
        )
        refuse_size("ancillary", len(self.names), len(frame))
        for side in self._sides:
            side.refuse_degenerate(frame.index)
        self.matrix = _side_by_side([side.matrix for side in self._sides])

    def without_failures(self, failed: Array) -> list[str]:
        """The levels of factors and flags at which no unit failed."""
        return _short_levels(self._factors.values(), np.where(failed, 0.0, np.nan), 1)

    def with_one_time(self, times: Array, parameters: Iterable[str]) -> list[str]:
        """The ancillary levels with fewer than two distinct times, where NaN is none."""
        factors = [each for name in parameters for each in self.ancillary[name].factors.values()]
        return _short_levels(factors, times, 2)

    def _works_by_row(self, factor: Factor) -> bool:
        """Whether rows of the data, alone or in reverse, give the values that they had in it."""
        block, columns = as_block(factor.values), self.frame[factor.expression.columns]
        tried = {0, len(block) - 1, *block.argmin(axis=0).tolist(), *block.argmax(axis=0).tolist()}
        for _, column in columns.items():
            tried.add(int(column.isna().argmax()))
            if column.dtype.kind in "ifmM" and column.notna().any():
                tried |= {int(column.argmin()), int(column.argmax())}
        allowed = _SAME_ROW * np.abs(block).max(axis=0)
        for rows in [*([each] for each in tried), sorted(tried, reverse=True)]:
            try:
                again = factor.at(dict(columns.iloc[rows].items()), pd.Index(rows), afresh=True)
            except DataError:
                return False
            found = as_block(again)
            if (
                found.shape != block[rows].shape
                or not (np.abs(found - block[rows]) <= allowed).all()
            ):
                return False
        return True

    @cached_property
    def _uses_whole_column(self) -> list[str]:
        return [
            name
            for name, factor in self._factors.items()
            if not factor.expression.is_column and not self._works_by_row(factor)
        ]

    @property
    def _example(self) -> str:
        return "at={" + ", ".join(f"{name!r}: ..." for name in self.frame) + "}"

    def _conditions(self, at: Any) -> pd.DataFrame:
        if at is None:
            raise LifeBayesError(
                f"This model has covariates, so say at which condition: {self._example}."
            )
        if isinstance(at, pd.Series):
            at = {name: at[name] for name in self.frame if name in at}
        if isinstance(at, Mapping):
            for name in at:
                if name not in self._named:
                    raise DataError(unknown("covariate", name, self._uses))
            if not any(np.ndim(value) for value in at.values()):
                return pd.DataFrame(
                    {
                        name: [np.asarray(value)[()] if isinstance(value, np.ndarray) else value]
                        for name, value in at.items()
                    },
                    index=[0],
                )
        if (frame := as_frame(at)) is None:
            raise LifeBayesError(f"at= takes a DataFrame or a dict, such as {self._example}.")
        return frame

    def _columns_at(self, conditions: pd.DataFrame) -> Columns:
        columns = {}
        for name, use in self._uses.items():
            if name not in conditions.columns:
                raise DataError(f"at= gives no value for {name}. Write {self._example}.")
            given = get_column(conditions, name)
            columns[name] = conformed(given, self.frame[name], name, use)
        for factor in self._factors.values():
            for name in factor.expression.columns:
                if (blank := columns[name].isna().to_numpy()).any():
                    refuse_rows(
                        blank
                        & missing_rows(
                            factor.expression, columns, conditions.index, factor.constants
                        ),
                        conditions.index,
                        f"at= gives no value for {name} in {{row}}. Write {self._example}.",
                    )
        return columns

    def _rows_at(self, conditions: pd.DataFrame) -> Array:
        columns = self._columns_at(conditions)
        if self._uses_whole_column:
            raise DataError(
                f"{self._uses_whole_column[0]} uses a statistic of its whole column, so it has no"
                " value at one condition. Use center(x) or scale(x), or write the numbers out."
            )
        if not len(conditions):
            return np.empty((0, len(self.names)))
        refuse_size("at=", len(self.names), len(conditions))
        try:
            values = {
                name: each.at(columns, conditions.index) for name, each in self._factors.items()
            }
        except DataError as cause:
            raise DataError(f"The model has no value at this condition. {cause}") from cause
        rows = _side_by_side([side.at(values) for side in self._sides])
        if not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0]
            where = ", ".join(f"{name} = {plain(each.iloc[row])}" for name, each in columns.items())
            raise DataError(f"{self.names[column]} is not finite at {where}.")
        return rows

    def several(self, at: Any) -> pd.DataFrame | None:
        """The conditions as a table, unless there is exactly one."""
        conditions = self._conditions(at)
        return None if len(conditions) == 1 else conditions

    def rows(self, at: Any) -> Array:
        """The design at each row of a table or a dict, with shape (n, len(names))."""
        return self._rows_at(self._conditions(at))

    def row(self, at: Any) -> Array:
        """The design's row at one condition."""
        conditions = self._conditions(at)
        if len(conditions) != 1:
            raise LifeBayesError(
                f"Here at= takes one condition, {self._example}. For several, use predict."
            )
        return np.asarray(self._rows_at(conditions)[0])
