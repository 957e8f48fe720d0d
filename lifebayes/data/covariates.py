"""The right side of a formula: a checked design matrix, and its row for a new condition."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.cells import (
    PLAIN_NUMBER,
    as_numbers,
    cause_of,
    clean_text,
    plain,
    refuse_near_twins,
    refuse_rows,
)
from lifebayes.data.formula import FUNCTIONS, columns_in, get_column, layout_hint
from lifebayes.errors import DataError, LifeBayesError, unknown
from lifebayes.families.accelerated import INTERCEPT
from lifebayes.numerics.arrays import Array

# Terms that the formula grammar reads otherwise than they are meant, or not at all.
_SLIPS = {
    r"(^|[\s+])\.($|[\s+-])": "'.' is not supported. Name the covariates",
    r"\b(as\.)?factor\(": "write C(name) for a factor",
    r"\([^()]*\^[^()]*\)": "write a power as **, as in I(x**2)",
    r"(^|\+)\s*[\d.]+\s*/": "outside I(), / nests terms. Write I(1 / x)",
    r"(^|\+)\s*\w+\s*(\*\*|\^)": "outside I(), a power crosses terms. Write I(x**2)",
}


def _refuse_slips(code: str) -> None:
    code = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "name", code)
    outside = code
    while re.search(r"\([^()]*\)|\{[^{}]*\}", outside):
        outside = re.sub(r"\([^()]*\)|\{[^{}]*\}", "@", outside)
    for pattern, advice in _SLIPS.items():
        if re.search(pattern, code if r"\(" in pattern else outside):
            raise DataError(f"In the formula, {advice}.")


def _is_factor(name: str, code: str) -> bool:
    return re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", code) is not None


def _cleaned(column: pd.Series, name: str, factor: bool) -> pd.Series:
    """A column in one of the plain dtypes: float, integer, bool or category."""
    where = f"column {name!r}"
    if isinstance(column.dtype, pd.CategoricalDtype):
        if factor or column.dtype.categories.dtype.kind not in "fiu":
            refuse_near_twins(column, where)
        return column.cat.remove_unused_categories()
    if column.dtype.kind == "b" or (
        column.dtype.kind == "O" and pd.api.types.infer_dtype(column) == "boolean"
    ):
        return column.astype(bool)
    if column.dtype.kind in "OU":
        labels = [clean_text(str(label)) for label in column.unique()]
        numeric = [bool(PLAIN_NUMBER.fullmatch(label)) for label in labels]
        meant_as_numbers = any(numeric) or all(
            cause_of(label) and not label[0].isalpha() for label in labels
        )
        if factor or not meant_as_numbers:
            refuse_near_twins(column, where)
            return column.astype(str).astype(object).astype("category")
    if column.dtype.kind == "m":
        raise DataError(
            f"{where} holds timedeltas. Make a covariate a number, as by / pd.Timedelta(hours=1)."
        )
    try:
        values = as_numbers(column, where)
    except DataError as cause:
        raise DataError(f"{cause} If the column holds labels, write C({name}).") from None
    whole = factor and (values % 1 == 0).all()
    return pd.Series(values.astype(np.int64) if whole else values, column.index)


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
    def __init__(self, code: str, frame: pd.DataFrame) -> None:
        from formulaic import model_matrix
        from formulaic.errors import FormulaicError

        self.code = code
        _refuse_slips(code)
        columns = {
            name: _cleaned(get_column(frame, name), name, _is_factor(name, code))
            for name in columns_in(code, frame)
        }
        self.frame = pd.DataFrame(
            {name: each.array for name, each in columns.items()}, index=range(len(frame))
        )
        try:
            design = model_matrix(
                code, self.frame, context=FUNCTIONS, na_action="ignore", output="numpy"
            )
            self._spec = design.model_spec
            names = list(self._spec.column_names)
        except (FormulaicError, SyntaxError, AttributeError) as cause:
            known = ", ".join(map(plain, frame.columns))
            raise DataError(
                f"Cannot evaluate {code!r}: {str(cause).splitlines()[0]} The columns are"
                f" {known}.{layout_hint(frame)}"
            ) from cause
        self.intercept = INTERCEPT in names
        self.names = [name for name in names if name != INTERCEPT]
        self.matrix = np.ascontiguousarray(np.asarray(design, dtype=float)[:, self.intercept :])
        self._levels = {
            name: list(column.unique())
            for name, column in self.frame.items()
            if column.dtype.kind not in "fiu" or _is_factor(name, code)
        }
        for name, levels in self._levels.items():
            if len(levels) == 1 and self.intercept:
                raise DataError(
                    f"{name} has the single level {plain(levels[0])}, so it has no effect to"
                    " estimate. Remove it."
                )
        if not self.names:
            raise DataError(f"{code!r} gives no covariates. For none, write ~ 1.")
        if not np.isfinite(self.matrix).all():
            for name, values in zip(self.names, self.matrix.T, strict=True):
                refuse_rows(
                    ~np.isfinite(values),
                    frame.index,
                    name + " is {value} in {row}. Covariates must be finite.",
                    values,
                )
        _refuse_collinear(self.matrix, self.names, self.intercept)

    def without_failures(self, failed: Array) -> list[str]:
        """The levels of factors at which no unit failed."""
        return [
            f"{name} = {plain(level)}"
            for name, levels in self._levels.items()
            for level in levels
            if not failed[(self.frame[name] == level).to_numpy()].any()
        ]

    def _evaluate(self, condition: pd.DataFrame) -> Array:
        from formulaic.errors import FormulaicError

        try:
            design = self._spec.get_model_matrix(condition, context=FUNCTIONS)
        except FormulaicError as cause:
            raise DataError(f"Cannot evaluate {self.code!r} at this condition: {cause}") from cause
        return np.asarray(design, dtype=float)[0, self.intercept :]

    @cached_property
    def _works_by_row(self) -> bool:
        """Whether a row of the data, taken alone, gives its row of the design."""
        sizes = np.abs(self.matrix).max(axis=0)
        for i in {*self.matrix.argmin(axis=0).tolist(), *self.matrix.argmax(axis=0).tolist()}:
            if not (
                np.abs(self._evaluate(self.frame.iloc[[i]]) - self.matrix[i]) <= 1e-9 * sizes
            ).all():
                return False
        return True

    def row(self, at: Any) -> Array:
        """The design's row at one condition."""
        names = list(self.frame.columns)
        example = "at={" + ", ".join(f"{name!r}: ..." for name in names) + "}"
        if isinstance(at, pd.DataFrame) and len(at) == 1:
            at = {name: at[name].iloc[0] for name in names if name in at}
        elif isinstance(at, pd.Series):
            at = {name: at[name] for name in names if name in at}
        if at is None:
            raise LifeBayesError(
                f"This model has covariates, so say at which condition: {example}."
            )
        if not isinstance(at, Mapping) or any(np.ndim(value) for value in at.values()):
            raise LifeBayesError(
                f"at= takes one condition, {example}. For several, call once for each."
            )
        for name in at:
            if name not in names:
                raise DataError(unknown("covariate", name, names))
        condition = {}
        for name in names:
            if name not in at or pd.isna(at[name]):
                raise DataError(f"at= gives no value for {name}. Write {example}.")
            if name not in self._levels:
                condition[name] = as_numbers(pd.Series([at[name]]), f"at[{name!r}]")
            elif at[name] in self._levels[name]:
                condition[name] = pd.Series([at[name]]).astype(self.frame[name].dtype)
            else:
                raise DataError(
                    f"The level {plain(at[name])} of {name} was not in the data, which have"
                    f" {', '.join(map(plain, self._levels[name]))}."
                )
        if not self._works_by_row:
            raise DataError(
                f"A term of {self.code!r} uses a statistic of its whole column, so it has no value "
                "at one condition. Use center(x) or scale(x), or write the number out."
            )
        row = self._evaluate(pd.DataFrame(condition))
        if not np.isfinite(row).all():
            raise DataError(
                f"{self.names[int(np.isfinite(row).argmin())]} is not finite at {dict(at)}."
            )
        return row
