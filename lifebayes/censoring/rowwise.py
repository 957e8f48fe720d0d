"""A record's units, sorted back into the rows of the user's table."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifebayes.censoring.record import Record
from lifebayes.data.sample import Rows, Sample
from lifebayes.numerics.arrays import Array


class RowWise(NamedTuple):
    """The table's rows come first, and then one for each group that only the scheme implies."""

    sample: Sample
    """Has the record's likelihood, and no row that spans two of the table's."""
    place: Array
    """The row of each of the sample's failures, survivors, intervals and tally, in that order."""
    time: Array
    units: Array
    """How many like units each row stands for."""
    covariates: Array | None


def _keys(rows: Rows) -> Array:
    return rows.time if rows.covariates is None else np.hstack([rows.time, rows.covariates])


def _unstated(implied: Rows, stated: Rows) -> Rows | None:
    """The survivors that a scheme implies beyond those in the table; None if the two conflict."""
    if stated.covariates is None and stated.weight.sum() == implied.weight.sum():
        return implied.select(slice(0))  # the record has matched them, allowing for rounding
    both = Rows.join([implied, replace(stated, weight=-stated.weight)])
    _, first, group = np.unique(_keys(both), axis=0, return_index=True, return_inverse=True)
    left = np.bincount(group.ravel(), both.weight[:, 0], len(first))
    if (left < 0).any():
        return None
    return replace(both.select(first), weight=left[:, None]).select(left > 0)


def row_wise(record: Record) -> RowWise:
    sample, table = record.sample, record.table
    if table is None:
        groups = [*sample.groups, *([] if sample.tally is None else [sample.tally])]
        rows = Rows.join(groups)
        return RowWise(sample, np.arange(len(rows)), rows.time[:, 0], rows.weight[:, 0], None)

    own = table.sample()
    leaving = table.count * ~table.failed + (0.0 if table.removed is None else table.removed)
    survivors, survivor_rows = own.survivors, np.flatnonzero(leaving > 0)
    extra = _unstated(sample.survivors, survivors)
    if extra is None:  # a scheme's list of removals has overruled the table's column
        survivors, survivor_rows = survivors.select(slice(0)), survivor_rows[:0]
        extra = sample.survivors.select(sample.survivors.weight[:, 0] > 0)
    unseen = [sample.intervals] if own.intervals is None and sample.intervals is not None else []
    added = Rows.join([extra, *unseen])
    after = len(table.index) + np.arange(len(added))
    place = [
        np.flatnonzero(table.exact),
        survivor_rows,
        after[: len(extra)],
        np.flatnonzero(table.failed & ~table.exact),
        after[len(extra) :],
    ]
    covariates = None
    if table.covariates is not None and added.covariates is not None:
        covariates = np.vstack([table.covariates.matrix, added.covariates])
    return RowWise(
        replace(sample, failures=own.failures, survivors=Rows.join([survivors, extra])),
        np.concatenate(place),
        np.concatenate([table.lower, added.time[:, 0]]),
        np.concatenate([table.count, added.weight[:, 0]]),
        covariates,
    )
