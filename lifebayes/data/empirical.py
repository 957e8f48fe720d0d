"""The product-limit estimate of the distribution function, which assumes no family."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows, Sample
from lifebayes.numerics.arrays import Array


class Steps(NamedTuple):
    """Sorted places (rows, batch), with the estimate after each and whether it is known there."""

    place: Array
    cdf: Array
    known: Array


def product_limit(
    sample: Sample, scale: Callable[[Array, Rows], Array] = lambda times, _: times
) -> Steps:
    """Kaplan and Meier's estimate for a batch, with late entry, on any increasing scale.

    Failures before the first timed one count as tied with it, and nothing is known before it.
    """
    events: list[tuple[Array, Array, Array]] = []  # place, failures, change in the number at risk

    def add(times: Array, rows: Rows, failing: float, joining: float) -> None:
        events.append((scale(times, rows), failing * rows.weight, joining * rows.weight))

    # The sort is stable, so at a tie failures come first, then withdrawals, then entries.
    add(sample.failures.time, sample.failures, 1, 0 if sample.renewed else -1)
    unseen = sample.intervals
    if unseen is not None and unseen.end is not None:
        add(unseen.end, unseen, 1, -1)
    add(sample.survivors.time, sample.survivors, 0, -1)
    for rows in (sample.failures, sample.survivors):
        if rows.entry is not None:
            add(rows.entry, rows, 0, 1)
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
    cdf = -np.expm1(np.cumsum(-share if sample.renewed else np.log1p(-share), axis=0))
    known = after > 0
    if unseen is not None:
        known &= cdf > 0
    return Steps(place, cdf, known)
