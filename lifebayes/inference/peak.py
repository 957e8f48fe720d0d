"""Where searches ended, and why."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from lifebayes.numerics.arrays import Array

# The absolute and relative errors of a log-likelihood at the end of a search. Searches that differ
# by less are tied, and one that found a peak is credited with ten times as much.
_ROUNDING, _RELATIVE_ROUNDING, _PEAK_CREDIT = 1e-9, 1e-13, 10


class Ending(IntEnum):
    """Why a search stopped."""

    PEAK = 0
    LEVEL = 1
    """It reached a plateau or a level ridge."""
    STRAYED = 2
    """It was still rising when it passed its limits."""
    UNKNOWN = 3
    """It ended against values that are NaN, so nothing is known of what lies beyond."""
    UNFINISHED = 4
    AT_ZERO = 5
    """The highest point is the simpler model at a parameter's boundary of 0."""
    SPIKE = 6
    """There is no peak before the likelihood rises without limit."""
    CORNER = 7
    """The highest point has no derivatives."""


@dataclass
class Peak:
    """Where each search ended: points `u` (d, n), and the function's `value` (n,) there."""

    u: Array
    value: Array
    ending: Array
    """(n,): each search's `Ending`."""
    spread: Array
    """(n, d, d): the inverse of minus the Hessian, in the metric's coordinates."""
    metric: Array
    """(n, d, d): its columns are moves of u of moderate effect."""
    others: "Peak | None" = None
    """For a single function: where all the searches ended, of which this is the best."""

    @classmethod
    def unfinished(cls, start: Array, metric: Array) -> "Peak":
        d, n = start.shape
        unknown = np.full((n, d, d), np.nan)
        ending = np.full(n, Ending.UNFINISHED.value)
        return cls(start.copy(), np.full(n, -np.inf), ending, unknown, np.zeros((n, d, d)) + metric)

    @classmethod
    def join(cls, parts: Sequence["Peak"]) -> "Peak":
        value, ending, spread, metric = (
            np.concatenate([getattr(each, field) for each in parts])
            for field in ("value", "ending", "spread", "metric")
        )
        return cls(np.hstack([each.u for each in parts]), value, ending, spread, metric)

    @property
    def found(self) -> Array:
        return np.asarray(self.ending == Ending.PEAK.value)

    @property
    def pinned(self) -> Array:
        """(n, d): the coordinates that lie at an end of their range, and so have no moves."""
        return np.asarray(~self.metric.any(axis=2))

    @property
    def covariance(self) -> Array:
        """(n, d, d): the inverse of minus the Hessian in u, with NaN for pinned coordinates."""
        pinned = self.pinned
        unknown = pinned[:, None] | pinned[..., None]
        return np.where(unknown, np.nan, self.metric @ self.spread @ self.metric.mT)

    def take(self, lanes: Array) -> "Peak":
        value, ending, spread, metric = self.value, self.ending, self.spread, self.metric
        return Peak(self.u[:, lanes], value[lanes], ending[lanes], spread[lanes], metric[lanes])

    def put(self, lanes: Array, other: "Peak") -> None:
        self.u[:, lanes], self.value[lanes], self.ending[lanes] = other.u, other.value, other.ending
        self.spread[lanes], self.metric[lanes] = other.spread, other.metric

    def put_where(self, chosen: Array, other: "Peak") -> None:
        """Take the lanes that are chosen from another peak of the same size."""
        lanes = np.flatnonzero(chosen)
        self.put(lanes, other.take(lanes))

    def best_of(self, starts: int) -> "Peak":
        """The highest of each function's searches. A peak below a ridge is no maximum.

        Functions vary fastest along the lanes. Ties within rounding go to a search that found a
        peak, and then to the earliest start, whose metric is likeliest to fit.
        """
        if starts == 1:
            return self
        size = np.abs(self.value)
        rounding = np.where(np.isfinite(size), _ROUNDING + _RELATIVE_ROUNDING * size, 0.0)
        credit = np.where(self.found, _PEAK_CREDIT * rounding, 0.0)
        height = np.fmax(self.value + credit, -np.inf).reshape(starts, -1)
        tied = height + rounding.reshape(starts, -1) >= height.max(axis=0)
        functions = height.shape[1]
        best = self.take(tied.argmax(axis=0) * functions + np.arange(functions))
        best.others = self if functions == 1 else None
        return best

    def note(self, ends: "Peak", chosen: Array) -> None:
        """For a single function: remember where some more searches ended."""
        if len(self.value) == 1:
            self.others = Peak.join([self.others or self, ends.take(np.flatnonzero(chosen))])
