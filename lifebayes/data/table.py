"""Any accepted input as one checked table: each row counts units that fail in (lower, upper]."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data import formula
from lifebayes.data.cells import as_numbers, as_status, is_blank, refuse_rows
from lifebayes.data.columns import count_column, flat_series, named_columns, warn_of_unread
from lifebayes.data.covariates import Covariates
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import MAX_UNITS, DataError
from lifebayes.numerics.arrays import Array

IN_SCHEME = "Dropping it would change the design of the censoring scheme, so fill it in."


@dataclass
class Table:
    """Equal ends are an exact failure; an infinite upper end is a survivor."""

    index: pd.Index
    lower: Array
    upper: Array
    count: Array
    entry: Array | None = None
    removed: Array | None = None
    covariates: Covariates | None = None
    dropped: int = 0

    @property
    def failed(self) -> Array:
        return (self.upper < np.inf) & (self.count > 0)

    @property
    def exact(self) -> Array:
        return np.asarray((self.lower == self.upper) & (self.count > 0))

    def _rows(self, chosen: Array, weight: Array, ends: bool = False) -> Rows:
        where = np.flatnonzero(chosen)
        entry = None if self.entry is None else self.entry[where, None]
        covariates = None if self.covariates is None else self.covariates.matrix[where]
        return Rows(
            self.lower[where, None],
            weight[where, None],
            entry,
            covariates,
            self.upper[where, None] if ends else None,
        )

    def sample(self) -> Sample:
        failed, exact = self.failed, self.exact
        leaving = self.count * ~failed + (0.0 if self.removed is None else self.removed)
        within = failed & ~exact
        intervals = self._rows(within, self.count, ends=True) if within.any() else None
        return Sample(self._rows(exact, self.count), self._rows(leaving > 0, leaving), intervals)


def _label(role: str, column: pd.Series) -> str:
    return f"the {role}s" if column.name is None else f"column {column.name!r}"


def _ends(kind: str, values: dict[str, Array], index: pd.Index) -> tuple[Array, Array]:
    time = values["time"]
    event = values.get("event")
    if kind == "interval2":
        return np.where(np.isnan(time) | (time == -np.inf), 0.0, time), np.fmin(
            values["time2"], np.inf
        )
    if event is None:
        return time, time
    if kind == "interval":
        refuse_rows(
            ~np.isin(event, (0, 1, 2, 3)),
            index,
            "The status in {row} is {value}; type='interval' takes 0 (right), 1 (exact), 2 (left)"
            " or 3 (interval).",
            event,
        )
        return np.where(event == 2, 0.0, time), np.select(
            [event == 0, event == 3], [np.inf, values["time2"]], time
        )
    return (
        (np.where(event == 1, time, 0.0), time)
        if kind == "left"
        else (time, np.where(event == 1, time, np.inf))
    )


def _check(table: Table) -> None:
    index, lower, upper = table.index, table.lower, table.upper
    for times in (lower, upper, table.entry):
        if times is not None:
            refuse_rows(
                times < 0,
                index,
                "The time in {row} is negative: {value}. Lifetimes are 0 or more.",
                times,
            )
    refuse_rows(
        lower == np.inf,
        index,
        "The time in {row} is infinite. For a unit that never failed, give the time it was last"
        " seen, with status 0.",
    )
    refuse_rows(
        upper < lower,
        index,
        "The interval in {row} ends before it begins. Swap or correct its ends.",
    )
    for name, counts in (("count", table.count), ("number removed", table.removed)):
        if counts is not None:
            refuse_rows(
                (counts < 0) | (counts != np.floor(counts)),
                index,
                f"The {name} in {{row}} is {{value}}. It must be a whole number of units, 0 or"
                " more.",
                counts,
            )
            if counts.sum() > MAX_UNITS:
                raise DataError(
                    f"There are {counts.sum():.3g} units, past the limit of {MAX_UNITS:,}."
                )
    if table.entry is not None:
        late = (table.entry > lower) & (lower > 0) | (table.entry >= upper) & (table.entry > 0)
        refuse_rows(
            late,
            index,
            "The entry time in {row} is {value}, which is not before the exit time. The order is"
            " Surv(entry, exit, status).",
            table.entry,
        )
        table.lower = np.maximum(lower, table.entry)


def read_table(
    code: str | None,
    data: Any,
    weights: Any = None,
    removals: str | None = None,
    unit: str | None = None,
    on_missing: str = "Fill it in or remove the row.",
    drop: bool = False,
) -> Table:
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
        except ValueError as cause:
            raise DataError(f"The dict cannot be made into a DataFrame: {cause}.") from cause
    frame = data if isinstance(data, pd.DataFrame) else None
    kind, right = "right", "1"
    if code is not None:
        left, right = formula.split(code)
        if frame is None:
            raise DataError("A formula needs a DataFrame: fit(formula, data=frame, ...).")
        kind, parts = formula.response(left, frame)
    elif frame is not None:
        parts = named_columns(frame, weights is not None, removals)
    else:
        parts = {"time": flat_series(data, "The failure times")}
    index = parts["time"].index
    if weights is not None:
        counts = count_column(weights, frame, index)
        if "count" in parts and not np.array_equal(counts.to_numpy(), parts["count"].to_numpy()):
            raise DataError(
                "The data have a count column, and weights= gives other counts. Use one of them."
            )
        parts["count"] = counts
    if removals is not None and ("removed" not in parts or removals.strip().lower() != "removed"):
        if frame is None:
            raise DataError(
                f"The removals {removals!r} name a column, but the data are not a DataFrame."
            )
        parts["removed"] = formula.get_column(frame, removals)
    if code is not None and frame is not None and on_missing != IN_SCHEME:
        warn_of_unread(code, frame, parts)

    values = {
        role: (
            as_status(column, _label(role, column))
            if role == "event" and kind != "interval"
            else as_numbers(column, _label(role, column), unit)
        )
        for role, column in parts.items()
    }
    gaps = {
        _label(role, parts[role]): np.isnan(each)
        for role, each in values.items()
        if role != "time2" and (role, kind) != ("time", "interval2")
    }
    if "time2" in values:
        needed = np.isnan(values["time"]) if kind == "interval2" else values["event"] == 3
        gaps["the interval"] = np.isnan(values["time2"]) & needed
    if right != "1" and frame is not None:
        gaps |= {
            f"column {name!r}": is_blank(formula.get_column(frame, name))
            for name in formula.columns_in(right, frame)
        }
    missing = np.zeros(len(index), dtype=bool)
    for name, gap in gaps.items():
        if not drop:
            refuse_rows(gap, index, f"A value is missing in {{row}} of {name}. {on_missing}")
        missing |= gap
    if missing.any():
        values, index = {role: each[~missing] for role, each in values.items()}, index[~missing]
        frame = None if frame is None else frame[~missing]

    table = Table(
        index,
        *_ends(kind, values, index),
        values.get("count", np.ones(len(index))),
        values.get("entry"),
        values.get("removed"),
        dropped=int(missing.sum()),
    )
    _check(table)
    if right != "1" and frame is not None and len(frame):
        table.covariates = Covariates(right, frame)
    return table


def failure_times(data: Any) -> Array:
    """The exact failure times in any input, one for each unit."""
    table = read_table(None, data)
    return np.repeat(table.lower[table.exact], table.count[table.exact].astype(np.int64))
