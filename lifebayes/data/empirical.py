"""The product-limit estimate of the distribution function, which assumes no family.

After late entry it is conditional on survival to the first entry. It says nothing of a gap in which
no unit is at risk, and once all at risk have failed it would stay at 1, whoever entered later. To
be compared with a fit, it therefore resumes from the fit at the next entry.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows, Sample
from lifebayes.numerics.arrays import Array

# Enough are at risk at this share of the most that ever are, or once a failure moves F by 3%.
_ENOUGH_SHARE, _ENOUGH_UNITS = 0.25, 30

FittedHazard = Callable[[Array], Array]
"""A fit's cumulative hazard from the first entry to each of some times."""


class Steps(NamedTuple):
    """Sorted places (rows, batch), with the estimate after each and whether it is known there."""

    place: Array
    cdf: Array
    known: Array


def accumulated(place: Array, hazard: Array, resumes: Array, fitted: FittedHazard | None) -> Array:
    """F from steps of cumulative hazard along axis 0, starting from the fit where it `resumes`."""
    if fitted is None or not resumes.any():
        return np.asarray(-np.expm1(-np.cumsum(hazard, axis=0)))
    rows = np.indices(hazard.shape)[0]
    start = np.maximum.accumulate(np.where(resumes, rows, 0), axis=0)

    def since_start(steps: Array) -> Array:
        total = np.cumsum(steps, axis=0)
        return np.asarray(total - np.take_along_axis(total - steps, start, axis=0))

    level, all_failed = np.zeros(hazard.shape), np.isinf(hazard)
    level[resumes] = fitted(place[resumes])
    total = np.take_along_axis(level, start, axis=0) + since_start(np.where(all_failed, 0, hazard))
    return np.where(since_start(all_failed.astype(int)) > 0, 1.0, -np.expm1(-total))


def product_limit(
    sample: Sample, fitted: FittedHazard | None = None, skip_thin_start: bool = False
) -> Steps:
    """Kaplan and Meier's estimate for a batch.

    Failures before the first timed one count as tied with it, and nothing is known before it.

    One failure among the first few units to enter moves all the rest of the estimate. With
    `skip_thin_start`, the stretch before enough have entered counts as a gap.
    """
    events: list[tuple[Array, Array, Array]] = []  # place, failures, change in the number at risk

    def add(times: Array, rows: Rows, failing: float, joining: Array | float) -> None:
        events.append((times, failing * rows.weight, joining * rows.weight))

    # The sort is stable, so at a tie failures come first, then withdrawals, then entries.
    add(sample.failures.time, sample.failures, 1, 0 if sample.renewed else -1)
    unseen = sample.intervals
    if unseen is not None and unseen.end is not None:
        add(unseen.end, unseen, 1, -1)
    add(sample.survivors.time, sample.survivors, 0, -1)
    for rows in (sample.failures, sample.survivors):
        if rows.entry is not None:
            add(rows.entry, rows, 0, rows.entry > 0)
    place, failing, change = (
        np.vstack([np.zeros((1, sample.size)), *parts]) for parts in zip(*events, strict=True)
    )
    idle = (failing == 0) & (change == 0)
    place = np.where(idle, 0.0, place)
    order = place.argsort(axis=0, kind="stable")
    place, failing, change = (
        np.take_along_axis(each, order, axis=0) for each in (place, failing, change)
    )
    after = np.cumsum(change, axis=0) - change.sum(axis=0)
    share = np.where(failing > 0, failing / np.maximum(after - change, failing), 0.0)
    # Units that leave and enter at one age, as a unit's own rows do, make no gap.
    resumes = np.zeros(place.shape, dtype=bool)
    resumes[1:] = (
        (change[1:] > 0) & (after[:-1] == 0) & ((place[1:] > place[:-1]) | (share[:-1] == 1))
    )
    known = after > 0
    if skip_thin_start:
        enough = np.minimum(_ENOUGH_SHARE * after.max(axis=0), _ENOUGH_UNITS)
        begun = np.maximum.accumulate(after >= enough, axis=0)
        resumes[1:] |= begun[1:] & ~begun[:-1]
        known &= begun
    cdf = accumulated(place, share if sample.renewed else -np.log1p(-share), resumes, fitted)
    if unseen is not None:
        known &= cdf > 0
    return Steps(place, cdf, known)
