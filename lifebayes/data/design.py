"""The columns that one right side adds to the design matrix."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.cells import listing, plain, refuse_rows
from lifebayes.data.factors import Factor, as_block
from lifebayes.data.sizes import refuse_size
from lifebayes.data.terms import Terms, arithmetic_error, names_in, warn_of_notation
from lifebayes.errors import DataError
from lifebayes.numerics.arrays import Array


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
        mend = "Remove one."
        if names[j].startswith(("cr(", "cc(", "cs(")):
            mend = "This spline includes a constant, so give it constraints='center'."
        raise DataError(
            f"{names[j]} is collinear with {others}, so their effects cannot be told apart. {mend}"
        )


class RightSide:
    """The `matrix` has shape (rows, len(names)), and leaves out the intercept's column."""

    def __init__(self, terms: Terms, factors: Mapping[str, Factor], index: pd.Index) -> None:
        self.code, self.intercept, self.offsets = terms.code, terms.intercept, terms.offsets
        self.factors = {name: factors[name] for name in terms.factors}
        if not self.factors:
            raise DataError(f"{self.code!r} gives no covariates. For none, write ~ 1.")
        self._refuse_slips(terms)
        _refuse_large(terms, self.factors, len(index))
        values = {name: each.values for name, each in self.factors.items()}
        design = self._design(self._formula(terms), values)
        self._spec = design.model_spec
        self.names: list[str] = list(self._spec.column_names)[self.intercept :]
        self.matrix = self._slopes(design)

    @property
    def n_coefficients(self) -> int:
        return self.intercept + len(self.names) - len(self.offsets)

    def refuse_degenerate(self, index: pd.Index) -> None:
        """Refuse columns that are not finite, or are collinear."""
        if not np.isfinite(self.matrix).all():
            for name, values in zip(self.names, self.matrix.T, strict=True):
                problem = name + " is {value} in {row}. Covariates must be finite."
                refuse_rows(~np.isfinite(values), index, problem, values)
        if estimated := [name for name in self.names if name not in self.offsets]:
            matrix = self.matrix[:, np.isin(self.names, estimated)] if self.offsets else self.matrix
            _refuse_collinear(matrix, estimated, self.intercept)

    def _refuse_slips(self, terms: Terms) -> None:
        factors = self.factors
        for doubt in terms.doubts:
            if all(factors[name].is_measured for name in doubt.measured) and all(
                factors[name].levels is None for name in doubt.numeric
            ):
                if doubt.meaning is None:
                    raise arithmetic_error(doubt.text)
                warn_of_notation(doubt.text, doubt.meaning)
        for factor in factors.values():
            if self.intercept and factor.levels is not None and len(factor.levels) == 1:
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

    def _design(self, spec: Any, values: Mapping[str, Any]) -> Any:
        context = {name: each.for_formulaic(values[name]) for name, each in self.factors.items()}
        rows = pd.DataFrame(index=range(len(as_block(values[next(iter(self.factors))]))))
        try:
            return spec.get_model_matrix(rows, context=context)
        except Exception as cause:  # contrasts are the user's own, and may raise anything
            reason = str(cause).partition("\n")[0].rstrip(".")
            levels = "".join(
                f" {each.subject} has the levels {listing(each.levels)}."
                for each in self.factors.values()
                if each.levels
            )
            raise DataError(f"Cannot evaluate {self.code!r}: {reason}.{levels}") from cause

    def _slopes(self, design: Any) -> Array:
        return np.ascontiguousarray(np.asarray(design, dtype=float)[:, self.intercept :])

    @property
    def reads(self) -> list[Any]:
        """The data's columns that the terms use."""
        factors = self.factors.values()
        return list(dict.fromkeys(name for each in factors for name in each.expression.columns))

    def at(self, values: Mapping[str, Any]) -> Array:
        """The matrix for other values of the factors."""
        return self._slopes(self._design(self._spec, values))
