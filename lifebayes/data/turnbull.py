"""Turnbull's (1976) estimate of the distribution function, for interval-censored data.

The estimate falls only within certain cells of time. With a hazard λ_j ≥ 0 in cell j,

    log L = Σ_i w_i log(1 - exp(-x_i)) - Σ_j R_j λ_j,

where x_i sums λ over the cells in which row i may have failed, and R_j counts the units seen to
live through cell j. This is concave, late entry or not. A row's cells are consecutive, so every sum
is a difference of cumulative sums. Steps of EM alternate with steps of the iterative convex
minorant algorithm, as in Wellner and Zhan (1997).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from lifebayes.data.empirical import FittedHazard, Steps, accumulated
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import warn
from lifebayes.numerics.arrays import Array

_TOLERANCE = 1e-8  # in the conditions for a maximum, relative to the units at risk
_ITERATIONS = 2000
_HALVINGS = 12
_ROUNDING = 1e-14  # of a log-likelihood, relative
_LEAST_SHOWN = 1e-6  # of a unit: a cell with less mass is empty


class _Spans(NamedTuple):
    """Weighted runs of cells, each from `first` up to but not including `past`."""

    first: Array
    past: Array
    weight: Array

    def over(self, hazard: Array) -> Array:
        """Each run's sum of the cells' values."""
        cumulative = np.append(0.0, np.cumsum(hazard))
        return np.asarray(cumulative[self.past] - cumulative[self.first])

    def at_ends(self, values: Array, cells: int) -> tuple[Array, Array]:
        """Weight × value, summed over the runs that begin, and that end, at each boundary."""
        begun, ended = (
            np.bincount(each, self.weight * values, cells + 1) for each in (self.first, self.past)
        )
        return begun, ended

    def covering(self, values: Array, cells: int) -> Array:
        """Weight × value, summed over the runs that hold each cell."""
        begun, ended = self.at_ends(values, cells)
        return np.cumsum(begun - ended)[:-1]

    def among(self, kept: Array) -> "_Spans":
        """The runs, in the numbering of the cells that are kept."""
        before = np.append(0, np.cumsum(kept))
        return _Spans(before[self.first], before[self.past], self.weight)


def _minorant_step(hazard: Array, failed: _Spans, at_risk: Array) -> Array:
    """Newton's step in the cumulative hazard with the Hessian's diagonal, kept increasing."""

    def log_likelihood(trial: Array) -> float:
        return float(failed.weight @ np.log(-np.expm1(-failed.over(trial))) - at_risk @ trial)

    cells, odds = len(hazard), 1 / np.expm1(failed.over(hazard))
    slope = -np.diff(failed.covering(odds, cells) - at_risk, append=0.0)
    bend = np.add(*failed.at_ends(odds * (1 + odds), cells))[1:]
    bend = np.maximum(bend, 1e-9 * bend.max())
    goal = isotonic_regression(np.cumsum(hazard) + slope / bend, weights=bend).x
    trial: Array = np.diff(np.maximum(goal, 0.0), prepend=0.0)
    now = log_likelihood(hazard)
    for _ in range(_HALVINGS):
        if log_likelihood(trial) >= now - _ROUNDING * abs(now):
            return trial
        trial = (trial + hazard) / 2
    return hazard


def _maximise(failed: _Spans, at_risk: Array) -> Array:
    cells, one = len(at_risk), np.ones(1)
    exposed = at_risk + failed.covering(one, cells)
    hazard: Array = failed.covering(1 / (failed.past - failed.first), cells) / exposed
    for _ in range(_ITERATIONS):
        gain = failed.covering(1 / np.expm1(failed.over(hazard)), cells) - at_risk
        # Kuhn and Tucker's conditions: no cell gains by more hazard, nor by less if it has any.
        if (np.where(hazard > 0, np.abs(gain), gain) <= _TOLERANCE * exposed).all():
            return hazard
        hazard = _minorant_step(hazard * (1 + gain / exposed), failed, at_risk)
    warn("Turnbull's estimate has not quite converged, so its points are approximate.")
    return hazard


def turnbull(sample: Sample, fitted: FittedHazard | None = None) -> Steps:
    """For a single sample. Each cell's mass is put at its upper end.

    Like the product-limit estimate, it resumes from a fit where units enter after a gap. The step
    just before such an entry is marked as not known.
    """
    assert sample.intervals is not None and sample.intervals.end is not None
    rows, timed = Rows.join(sample.groups), len(sample.failures)
    lower, weight = rows.time[:, 0], rows.weight[:, 0]
    upper = np.concatenate(
        [lower[:timed], np.full(len(sample.survivors), np.inf), sample.intervals.end[:, 0]]
    )
    entry = np.zeros_like(lower) if rows.entry is None else rows.entry[:, 0]
    seen = (upper < np.inf) & (weight > 0)
    ends = np.unique(np.concatenate([upper[seen], entry[entry > 0]]))
    first = np.searchsorted(ends, lower, "right") - (np.arange(len(lower)) < timed)
    failed = _Spans(first[seen], np.searchsorted(ends, upper[seen], "right"), weight[seen])
    lived = _Spans(np.minimum(np.searchsorted(ends, entry, "right"), first), first, weight)

    # The innermost intervals: a cell at which no row begins does no better than the one before.
    at_risk = lived.covering(np.ones(1), len(ends))
    inner = np.isin(np.arange(len(ends)), first) & (failed.covering(np.ones(1), len(ends)) > 0)
    # Where nobody is seen to live through a cell, all fail in it, which explains its rows fully.
    hazard = np.where(inner & (at_risk == 0), np.inf, 0.0)
    unexplained = failed.over(hazard > 0) == 0
    failed = _Spans(*(each[unexplained] for each in failed))
    if (free := inner & (failed.covering(np.ones(1), len(ends)) > 0)).any():
        hazard[free] = _maximise(failed.among(free), at_risk[free])

    resumes = np.isin(ends, entry[weight > 0]) & (at_risk == 0) & (fitted is not None)
    # Each end has two steps: the failures up to it, and then the entries at it.
    place, at_entries = np.repeat(ends, 2), np.tile([False, True], len(ends))
    hazard = np.where(at_entries, 0.0, np.repeat(hazard, 2))
    resumes = np.repeat(resumes, 2) & at_entries
    cdf = accumulated(place, hazard, resumes, fitted)
    shown = (np.diff(cdf, prepend=0.0) > _LEAST_SHOWN / weight.sum()) | resumes
    known = np.append(~resumes[shown], [True, True])
    place = np.concatenate([[0.0], place[shown], [max(lower.max(), ends[-1])]])
    cdf = np.concatenate([[0.0], cdf[shown], cdf[shown][-1:]])
    return Steps(place[:, None], cdf[:, None], known[:, None])
