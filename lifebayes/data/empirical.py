"""Estimates of the distribution function that assume no family."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import LifeBayesError
from lifebayes.numerics.arrays import Array

_MOST_CELLS = 20_000_000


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


def turnbull(sample: Sample) -> Steps:
    """Turnbull's estimate for one sample with interval censoring, by self-consistency."""
    rows, spans = Rows.join(sample.groups), sample.intervals
    assert spans is not None and spans.end is not None
    lower, weight = rows.time[:, 0], rows.weight[:, 0]
    upper = np.concatenate(
        [sample.failures.time[:, 0], np.full(len(sample.survivors), np.inf), spans.end[:, 0]]
    )
    ends = np.unique(upper)
    if len(ends) * len(upper) > _MOST_CELLS:
        raise LifeBayesError(
            "There are too many distinct intervals to plot. Round the times, or plot a subset."
        )
    inside = ((ends > lower[:, None]) | (ends == upper[:, None])) & (ends <= upper[:, None])
    hidden = np.zeros_like(inside) if rows.entry is None else ends <= rows.entry
    inside, hidden, mass = (
        inside.astype(float),
        hidden.astype(float),
        np.full(len(ends), 1 / len(ends)),
    )
    for _ in range(5000):
        expected = mass * (
            (weight / (inside @ mass)) @ inside + (weight / (1 - hidden @ mass)) @ hidden
        )
        mass, previous = expected / expected.sum(), mass
        if np.abs(mass - previous).max() < 1e-9:
            break
    shown = (ends < np.inf) & (mass > 1e-6 / weight.sum())
    place = np.concatenate([[0.0], ends[shown], [max(lower.max(), ends[ends < np.inf].max())]])
    cdf = np.cumsum(np.concatenate([[0.0], mass[shown], [0.0]]))
    return Steps(place[:, None], cdf[:, None], np.ones((len(place), 1), dtype=bool))
