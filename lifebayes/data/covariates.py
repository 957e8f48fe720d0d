"""The right side of a formula: a checked design matrix, and its rows at new conditions."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.cells import is_blank, listing, plain, refuse_rows
from lifebayes.data.factors import Columns, Factor, as_block, functions, missing_rows, refuse_size
from lifebayes.data.frames import as_frame, get_column
from lifebayes.data.terms import Terms, arithmetic_error, names_in, parse_terms
from lifebayes.data.variables import cleaned, conformed, uses
from lifebayes.errors import DataError, LifeBayesError, unknown
from lifebayes.numerics.arrays import Array

# A row computed alone may round otherwise, by far less than this share of its column's size.
_SAME_ROW = 1e-9


def read_terms(code: str, frame: pd.DataFrame) -> Terms:
    return parse_terms(code, frame, functions())


def covariate_gaps(terms: Terms, frame: pd.DataFrame) -> dict[Any, Array]:
    """By column, the rows at which its blank leaves a term without a value."""
    use = uses(terms.factors.values())
    blank = {name: is_blank(get_column(frame, name)) for name in use}
    gaps: dict[Any, Array] = {}
    for expression in terms.factors.values():
        if gappy := [name for name in expression.columns if blank[name].any()]:
            missing = blank[gappy[0]]
            if not expression.is_column:
                columns = {
                    name: cleaned(frame[name], name, use[name]) for name in expression.columns
                }
                missing = missing_rows(expression, columns, frame.index)
            for name in gappy:
                gaps[name] = gaps.get(name, False) | (missing & blank[name])
    return gaps


def _refuse_large(terms: Terms, factors: dict[str, Factor], rows: int) -> None:
    """Count the design's columns as R does: a factor loses a level if its margin is a term."""
    margins: set[frozenset[str]] = {frozenset(names_in(term)) for term in terms.terms} | {
        frozenset()
    }
    widths = {name: factor.width for name, factor in factors.items()}
    total = 0
    for names in map(names_in, terms.terms):
        total += math.prod(
            max(widths[name] - (frozenset(names) - {name} in margins), 1)
            if factors[name].levels is not None
            else widths[name]
            for name in names
        )
        refuse_size(":".join(names), total, rows)


def _refuse_collinear(matrix: Array, names: list[str], intercept: bool) -> None:
    centred = matrix - matrix.mean(axis=0) * intercept
    gram = centred.T @ centred
    size = np.sqrt(np.diag(gram))
    for name, length, first in zip(names, size, matrix[0], strict=True):
        if length <= 1e-13 * abs(first) * np.sqrt(len(matrix)):
            raise DataError(
                f"{name} is constant, so it is collinear with the intercept and has no effect to "
                "estimate. Remove it."
            )
    if np.linalg.eigvalsh(gram / np.outer(size, size))[0] > 1e-8:
        return
    triangle = np.zeros((len(names), len(names)))
    triangle[: len(matrix)] = np.linalg.qr(centred / size, mode="r")
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7):
        parts = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        others = ", ".join(
            name for name, part in zip(names, parts, strict=False) if abs(part) > 1e-5
        )
        raise DataError(
            f"{names[j]} is collinear with {others}, so their effects cannot be told apart. Remove"
            " one."
        )


class Covariates:
    """The design has shape (rows, len(names)), and leaves out the intercept's column."""

    def __init__(self, terms: Terms, frame: pd.DataFrame) -> None:
        self.code, self.intercept, self.offsets = terms.code, terms.intercept, terms.offsets
        self._uses = uses(terms.factors.values())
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
            for name, expression in terms.factors.items()
        }
        if not self._factors:
            raise DataError(f"{self.code!r} gives no covariates. For none, write ~ 1.")
        self._refuse_slips(terms)
        _refuse_large(terms, self._factors, len(frame))
        design = self._design(
            self._formula(terms), [each.values for each in self._factors.values()]
        )
        self._spec = design.model_spec
        self.names: list[str] = list(self._spec.column_names)[self.intercept :]
        self.matrix = self._slopes(design)
        if not np.isfinite(self.matrix).all():
            for name, values in zip(self.names, self.matrix.T, strict=True):
                problem = name + " is {value} in {row}. Covariates must be finite."
                refuse_rows(~np.isfinite(values), frame.index, problem, values)
        if estimated := [name for name in self.names if name not in self.offsets]:
            matrix = self.matrix[:, np.isin(self.names, estimated)] if self.offsets else self.matrix
            _refuse_collinear(matrix, estimated, self.intercept)

    def _refuse_slips(self, terms: Terms) -> None:
        factors = self._factors
        for text, measured, numeric in terms.doubts:
            if all(factors[name].is_measured for name in measured) and all(
                factors[name].levels is None for name in numeric
            ):
                raise arithmetic_error(text)
        for factor in factors.values():
            if (
                factor.levels is not None
                and len(factor.levels) == 1
                and (self.intercept or len(factors) > 1)
            ):
                raise DataError(
                    f"{factor.subject} has the single level {plain(factor.levels[0])}, so it has no"
                    " effect to estimate. Remove it."
                )

    def _formula(self, terms: Terms) -> Any:
        """The terms as formulaic's, with factors that it looks up by name."""
        from formulaic import ModelSpec, SimpleFormula
        from formulaic.parser.types import Factor as Named
        from formulaic.parser.types import Term

        parts = [
            Term(
                Named(str(each), eval_method="lookup" if isinstance(each, str) else "literal")
                for each in term
            )
            for term in [(1,)] * self.intercept + terms.terms
        ]
        return ModelSpec(formula=SimpleFormula(parts), na_action="ignore", output="numpy")

    def _design(self, spec: Any, values: list[Any]) -> Any:
        context = {
            name: factor.for_formulaic(each)
            for (name, factor), each in zip(self._factors.items(), values, strict=True)
        }
        rows = pd.DataFrame(index=range(len(as_block(values[0]))))
        try:
            return spec.get_model_matrix(rows, context=context)
        except Exception as cause:  # contrasts are the user's own, and may raise anything
            reason = str(cause).partition("\n")[0].rstrip(".")
            levels = "".join(
                f" {each.subject} has the levels {listing(each.levels)}."
                for each in self._factors.values()
                if each.levels
            )
            raise DataError(f"Cannot evaluate {self.code!r}: {reason}.{levels}") from cause

    def _slopes(self, design: Any) -> Array:
        return np.ascontiguousarray(np.asarray(design, dtype=float)[:, self.intercept :])

    def without_failures(self, failed: Array) -> list[str]:
        """The levels of factors and flags at which no unit failed."""
        found = []
        for factor in self._factors.values():
            levels = [False, True] if factor.is_flag else factor.levels
            if levels is not None:
                failures = np.bincount(factor.values.astype(np.intp), failed, len(levels))
                found += [
                    f"{factor.subject} = {plain(levels[i])}" for i in np.flatnonzero(failures == 0)
                ]
        return list(dict.fromkeys(found))

    def _works_by_row(self, factor: Factor) -> bool:
        """Whether rows of the data, each taken alone, give the values that they gave together."""
        block, columns = as_block(factor.values), self.frame[factor.expression.columns]
        tried = {0, len(block) - 1, *block.argmin(axis=0).tolist(), *block.argmax(axis=0).tolist()}
        for _, column in columns.items():
            tried.add(int(column.isna().argmax()))
            if column.dtype.kind in "ifmM" and column.notna().any():
                tried |= {int(column.argmin()), int(column.argmax())}
        allowed = _SAME_ROW * np.abs(block).max(axis=0)
        try:
            alone = [factor.at(dict(columns.iloc[[i]].items()), pd.Index([i])) for i in tried]
        except DataError:
            return False
        return bool(
            (np.abs(np.vstack(list(map(as_block, alone))) - block[list(tried)]) <= allowed).all()
        )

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
                if name not in self._uses:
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
                        blank & missing_rows(factor.expression, columns, conditions.index),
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
            values = [factor.at(columns, conditions.index) for factor in self._factors.values()]
        except DataError as cause:
            raise DataError(f"The model has no value at this condition. {cause}") from cause
        rows = self._slopes(self._design(self._spec, values))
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
