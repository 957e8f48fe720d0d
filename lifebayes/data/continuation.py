"""Rows that continue one unit: each (start, stop] begins where an unfailed row ended.

The likelihood of such rows is that of their units, but a count of rows is no count of units. The
data name no units, and the rounded ages of separate units also meet by chance. So rows are taken to
continue others only if one of three things shows it:

1. Every late entry has an exit to continue, and most of the exits at those ages are continued.
2. More entries meet an exit than would if they were moved a little.
3. More rows begin where the row above them ended than would in a random order.

Many ages that are rounded unevenly, some to 1 and some to 50, can mislead rule 2. So what is found
is only ever said, in a warning or a summary. It changes no number.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from lifebayes.data.table import Table
from lifebayes.errors import warn
from lifebayes.numerics.arrays import Array

_SAME_AGE = 1e-10  # of the greatest age: start = stop - duration is off by rounding
_CHANCE = 1e-3  # about the share of ordinary data in which rule 2 or 3 is misled
_MOVES = (1, 2, 3)  # in gaps between ages; few, so that the exits are about as dense there
_UNSEEN = 0.1  # a chance of meeting that six moves may well miss; with it, three rows must meet


class _Ages(NamedTuple):
    """The distinct ages at which units enter late or leave unfailed, and the units that do."""

    age: Array
    entering: Array
    leaving: Array

    @property
    def met(self) -> Array:
        """At each age, the entries that have an exit to continue."""
        return np.minimum(self.entering, self.leaving)


def _beyond_chance(count: float, expected: float) -> bool:
    """Whether a Poisson count with this mean is rarely so large."""
    return bool(count > 0 and gammainc(count, expected) < _CHANCE)


def _all_continue(ages: _Ages) -> bool:
    met = ages.met.sum()
    return bool(met == ages.entering.sum() and 2 * met >= ages.leaving[ages.entering > 0].sum())


def _meet_too_often(ages: _Ages) -> bool:
    """A gap between neighbouring ages is a multiple of their rounding, whatever that is there.

    So an entry that is moved by such gaps has the same chance as before of meeting an exit. It
    moves away from that neighbour, which it would be sure to meet.
    """
    age, near = ages.age, _SAME_AGE * ages.age[-1]

    def met_if_moved(move: Array) -> float:
        found = np.searchsorted(age[:-1], age + move - near)
        meets = (np.abs(age[found] - age - move) <= near) & (move != 0)
        return float(np.minimum(ages.entering, ages.leaving[found])[meets].sum())

    onward, back = np.diff(age, prepend=0.0), -np.diff(age, append=age[-1])
    expected = max(met_if_moved(k * gap) for k in _MOVES for gap in (onward, back))
    return _beyond_chance(ages.met.sum(), expected + _UNSEEN)


def _follow_too_often(follows: Array, ages: _Ages, units: float) -> bool:
    """`follows` marks each row but the first that begins where the row above it ended."""
    return _beyond_chance(int(follows.sum()), ages.entering @ ages.leaving / units)


def continued_rows(table: Table) -> int:
    """How many units' rows seem to continue others. It warns if the covariates change there."""
    if table.entry is None:
        return 0
    entering, leaving = table.count * (table.entry > 0), table.count * (table.upper == np.inf)
    if not (entering.any() and leaving.any()):
        return 0
    both = np.stack([table.entry * (entering > 0), table.lower * (leaving > 0)])
    distinct, place = np.unique(both, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _SAME_AGE * distinct[-1]
    age, (start, stop) = distinct[is_new], (np.cumsum(is_new) - 1)[place].reshape(both.shape)
    ages = _Ages(age, np.bincount(start, entering, len(age)), np.bincount(stop, leaving, len(age)))
    follows = (start[1:] == stop[:-1]) & (entering[1:] > 0) & (leaving[:-1] > 0)
    units, complete = table.count.sum(), _all_continue(ages)
    if not (complete or _meet_too_often(ages) or _follow_too_often(follows, ages, units)):
        return 0
    if table.covariates is not None:
        level = np.unique(table.covariates.matrix, axis=0, return_inverse=True)[1].ravel()
        unchanged = _met_within_levels(start, stop, level, entering, leaving, len(age))
        others = _Ages(age, ages.entering - unchanged, ages.leaving - unchanged)
        if (
            (complete and others.met.any())
            or _meet_too_often(others)
            or _follow_too_often(follows & (level[1:] != level[:-1]), ages, units)
        ):
            _warn_of_changing_covariates()
    return int(ages.met.sum())


def _met_within_levels(
    start: Array, stop: Array, level: Array, entering: Array, leaving: Array, ages: int
) -> Array:
    """At each age, the entries that have an exit with the same covariates to continue."""
    cells, cell = np.unique(np.stack([start, stop]) + ages * level, return_inverse=True)
    entered, left = (
        np.bincount(where, units, len(cells))
        for where, units in zip(cell.reshape(2, -1), (entering, leaving), strict=True)
    )
    return np.bincount(cells % ages, np.minimum(entered, left), ages)


def _warn_of_changing_covariates() -> None:
    warn(
        "Some rows begin at the age at which an unfailed row with other covariates ends, as if a"
        " unit's covariates changed. Each row is fitted as though its unit had always had that"
        " row's covariates. That is not the cumulative exposure model of a step-stress test, in"
        " which earlier wear carries over, unless the hazard is constant. If the rows are separate"
        " units, the fit is right."
    )
