"""A linear predictor, and what its columns look like among the rows of a sample."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.terms import BLOCK
from lifebayes.numerics.arrays import Array, Point

INTERCEPT = "Intercept"
_EXACT = 1e-7  # a share of a constant that is only rounding


def _combination(coefficients: Sequence[Array], columns: Array) -> Array:
    """Σ β_j x_j, for coefficients β_j and columns x_j that broadcast against one another.

    Where the columns run along one axis, and the coefficients do not, it is a matrix product.
    """
    count, rows = len(coefficients), columns[0].size
    if count > 1 and rows > 1:
        beta = np.stack(np.broadcast_arrays(*coefficients))
        shape = np.broadcast_shapes(beta.shape[1:], columns.shape[1:])
        x, beta = columns.reshape(count, rows), beta.reshape(count, -1)
        if rows * beta.shape[1] == np.prod(shape):
            if columns.shape[-1] == rows:
                return np.asarray(beta.T @ x).reshape(shape)
            if columns.ndim == len(shape) + 1 and columns.shape[1] == rows:
                return np.asarray(x.T @ beta).reshape(shape)
    return np.asarray(
        reduce(np.add, (x * each for each, x in zip(coefficients, columns, strict=True)))
    )


class Predictor(NamedTuple):
    """intercept + Σ slope × column, over some of the design's columns."""

    intercept: str | None
    slopes: tuple[str, ...]
    columns: slice

    @property
    def names(self) -> tuple[str, ...]:
        return self.slopes if self.intercept is None else (self.intercept, *self.slopes)

    def effect(self, u: Point, columns: Array) -> Array:
        """The slopes' part, given the whole design's columns laid out to broadcast against u."""
        own = columns[self.columns]
        return _combination([u[name] for name in self.slopes], own) if len(own) else np.zeros(())

    def value(self, u: Point, columns: Array) -> Array:
        effect = self.effect(u, columns)
        return effect if self.intercept is None else effect + u[self.intercept]

    def design(self, covariates: Array) -> Array:
        """(rows, names), from the whole design (rows, columns)."""
        ones = np.ones((len(covariates), len(self.names) - len(self.slopes)))
        return np.hstack([ones, covariates[:, self.columns]])


def without_columns(rows: Rows, columns: slice) -> Rows:
    assert rows.covariates is not None
    kept = np.delete(rows.covariates, columns, axis=1)
    return Rows(rows.time, rows.weight, rows.entry, kept if kept.shape[1] else None)


def unstretched(likelihood: Likelihood, time: Predictor, u: Point) -> Likelihood:
    """With the log times that covariates of zero would give, for the slopes (batch,) in u."""
    rows = {}
    for kind, each in likelihood.rows.items():
        assert each.covariates is not None
        offset = time.effect(u, each.covariates.T[..., None])
        entry = None if each.entry is None else each.entry - offset
        moved = Rows(each.time - offset, each.weight, entry, each.covariates)
        rows[kind] = without_columns(moved, time.columns)
    return likelihood.with_rows_by_member(rows)


def unstretched_failures(likelihood: Likelihood, time: Predictor, u: Point) -> Iterator[Array]:
    """The same for the failures alone, at any points: blocks (rows, ...), with inf for padding."""
    points = np.broadcast(np.zeros(1), *u.values())
    step, new_axes = max(BLOCK // points.size, 1), (None,) * (points.ndim - 1)
    for rows in likelihood.failure_rows():
        for begin in range(0, len(rows), step):
            block = rows.select(slice(begin, begin + step))
            x = np.where(block.weight > 0, block.time, np.inf)[(slice(None), *new_axes)]
            if time.slopes:
                assert block.covariates is not None
                x = x - time.effect(u, block.covariates.T[(..., None, *new_axes)])
            yield x


def first_failure(likelihood: Likelihood, time: Predictor, u: Point) -> Array:
    """The least of those log times, or inf if no unit failed."""
    if not time.slopes:
        return likelihood.first_failure()
    slopes = {name: u[name] for name in time.slopes}
    firsts = (x.min(axis=0) for x in unstretched_failures(likelihood, time, slopes))
    return reduce(np.minimum, firsts, np.full(1, np.inf))


def weighted_design(likelihood: Likelihood, predictor: Predictor) -> tuple[Array, Array]:
    """For one sample: a predictor's columns (rows, names), and each row's share of the weight."""
    groups = [rows for kind, rows in likelihood.rows.items() if kind != "hazard"]
    covariates = np.vstack([rows.covariates for rows in groups if rows.covariates is not None])
    weight = np.concatenate([rows.weight[:, 0] for rows in groups])
    return predictor.design(covariates), weight / weight.sum()


def constant_of(likelihood: Likelihood, predictor: Predictor) -> dict[str, float]:
    """The coefficients that add 1 to every row: an intercept, or else a factor's indicators."""
    if predictor.intercept is not None:
        return {predictor.intercept: 1.0}
    free = np.isin(predictor.names, likelihood.names)
    design = weighted_design(likelihood, predictor)[0][:, free]
    largest = np.abs(design).max(axis=0)
    shares = np.linalg.lstsq(design / largest, np.ones(len(design)))[0]
    values = np.where(np.abs(shares) > _EXACT, shares / largest, 0.0)
    if not np.allclose(design @ values, 1, 0, len(values) * _EXACT):
        return {}
    names = np.array(predictor.names)[free].tolist()
    return {name: value for name, value in zip(names, values.tolist(), strict=True) if value}
