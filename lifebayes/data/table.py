"""Any accepted input as one checked table: each row counts units that fail in (lower, upper]."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data import formula
from lifebayes.data.causes import Causes, read_causes, unlabelled_failures
from lifebayes.data.cells import as_numbers, is_blank, is_text, refuse_rows
from lifebayes.data.columns import count_column, named_columns, warn_of_unread
from lifebayes.data.covariates import Covariates, covariate_gaps, read_ancillary, read_terms
from lifebayes.data.frames import as_frame, flat_series, get_column
from lifebayes.data.labels import refuse_near_twins
from lifebayes.data.missing import STRICT, Policy, rows_to_drop
from lifebayes.data.sample import Rows, Sample
from lifebayes.data.status import as_status
from lifebayes.errors import MAX_UNITS, DataError
from lifebayes.numerics.arrays import Array

# A count worked out as a share of a total, such as 0.29 * 100, is off by rounding alone.
_ROUNDING = 1e-14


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
    causes: Causes | None = None
    clusters: Array | None = None
    """A whole number for each row."""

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
        end = self.upper[where, None] if ends else None
        return Rows(self.lower[where, None], weight[where, None], entry, covariates, end)

    def sample(self) -> Sample:
        failed, exact = self.failed, self.exact
        leaving = self.count * ~failed + (0.0 if self.removed is None else self.removed)
        within = failed & ~exact
        intervals = self._rows(within, self.count, ends=True) if within.any() else None
        return Sample(self._rows(exact, self.count), self._rows(leaving > 0, leaving), intervals)


def _whole(counts: Array) -> Array:
    nearest = np.rint(counts)
    return np.where(np.abs(counts - nearest) <= _ROUNDING * nearest, nearest, counts)


def _ends(kind: str, values: dict[str, Array], index: pd.Index) -> tuple[Array, Array]:
    time = values["time"]
    event = values.get("event")
    if kind == "interval2":
        lower = np.where(np.isnan(time) | (time == -np.inf), 0.0, time)
        return lower, np.fmin(values["time2"], np.inf)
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
        upper = np.select([event == 0, event == 3], [np.inf, values["time2"]], time)
        return np.where(event == 2, 0.0, time), upper
    if kind == "left":
        return np.where(event == 1, time, 0.0), time
    return time, np.where(event == 1, time, np.inf)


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
        "The interval in {row} ends before it begins. Correct its ends; for a unit that had not"
        " failed, leave the upper end blank.",
    )
    for name, counts in (("count", table.count), ("number removed", table.removed)):
        if counts is not None:
            refuse_rows(
                (counts < 0) | (counts != np.floor(counts)),
                index,
                f"The {name} in {{row}} is {{value}}. It must be a whole number of units, 0 or"
                " more: a share or a sampling weight is not a count.",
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


def _response(
    code: str | None, data: Any, frame: pd.DataFrame | None, weights: Any, removals: str | None
) -> formula.Response:
    """The columns in each role, as they were given."""
    if code is not None:
        if frame is None:
            raise DataError("A formula needs a DataFrame: fit(formula, data=frame, ...).")
        response = formula.response(code, frame)
    elif frame is not None:
        response = formula.Response(
            "right", named_columns(frame, weights is not None, removals), {}
        )
    else:
        response = formula.Response("right", {"time": flat_series(data, "The failure times")}, {})
    parts = response.parts
    if weights is not None:
        indexed = frame is not None or isinstance(data, pd.Series)
        counts = count_column(weights, frame, parts["time"].index, indexed)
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
        parts["removed"] = get_column(frame, removals)
    return response


def _label_column(
    role: str, given: Any, data: Any, frame: pd.DataFrame | None, index: pd.Index
) -> pd.Series:
    """The argument named `role`, which is a column's name or an array."""
    if isinstance(given, str):
        if frame is None:
            raise DataError(f"{role}={given!r} names a column, but the data are not a DataFrame.")
        return get_column(frame, given)
    column = flat_series(given, role)
    if len(column) != len(index):
        mend = "; what it holds for survivors is ignored." if role == "cause" else "."
        raise DataError(
            f"{role} has {len(column)} labels for {len(index)} rows. Give one for each row{mend}"
        )
    indexed = frame is not None or isinstance(data, pd.Series)
    if indexed and isinstance(given, pd.Series) and not column.index.equals(index):
        raise DataError(
            f"The index of {role} differs from the data's. To match them by label, pass"
            f" {role}.loc[data.index]; only if they are in the same order already,"
            f" {role}.to_numpy()."
        )
    return column.set_axis(index)


def _clusters(groups: pd.Series) -> Array:
    problem = "groups is blank in {row}. Give every row a cluster, or remove the row."
    refuse_rows(is_blank(groups), groups.index, problem)
    if is_text(groups):
        refuse_near_twins(groups, "groups")
    return np.asarray(pd.factorize(groups)[0])


def _without_cause(frame: pd.DataFrame | None, cause: Any) -> pd.DataFrame | None:
    """Where columns are read by name, one such as "failure_mode" would be taken for a status."""
    name = cause if isinstance(cause, str) else getattr(cause, "name", None)
    if frame is None or name not in frame.columns or str(name).strip().lower() == "event":
        return frame
    return frame.drop(columns=name)


def _has_status(response: formula.Response, modes: pd.Series) -> bool:
    """Whether anything but the column of modes says which units failed."""
    roles = response.parts.keys() & {"event", "time2"}
    return any(list(response.sources.get(role, ())) != [modes.name] for role in roles)


def _numbers(response: formula.Response, role: str, unit: str | None) -> Array:
    if role == "event" and response.kind != "interval":
        return as_status(
            response.parts[role], response.label(role), response.typed("time"), response.typed(role)
        )
    values = as_numbers(response.parts[role], response.label(role), unit)
    return _whole(values) if role in ("count", "removed") else values


def read_table(
    code: str | None,
    data: Any,
    weights: Any = None,
    removals: str | None = None,
    unit: str | None = None,
    policy: Policy = STRICT,
    cause: Any = None,
    groups: Any = None,
    ancillary: Any = None,
) -> Table:
    left, right = (None, "1") if code is None else formula.split(code)
    frame = as_frame(data)
    named = frame if code is not None or cause is None else _without_cause(frame, cause)
    response = _response(left, data, named, weights, removals)
    index = response.parts["time"].index
    read = [name for names in response.sources.values() for name in names]
    main = None if right == "1" or frame is None else read_terms(right, frame)
    others = read_ancillary(ancillary, frame)
    factors = [
        each for terms in (main, *others.values()) if terms for each in terms.factors.values()
    ]
    read += [name for each in factors for name in each.columns]
    gaps = {} if frame is None else covariate_gaps(factors, frame)

    values = {role: _numbers(response, role, unit) for role in response.parts}
    missing = rows_to_drop(response, values, gaps, frame, policy)
    labels = None if cause is None else _label_column("cause", cause, data, frame, index)
    if groups is not None:
        read += [groups] if isinstance(groups, str) else []
        groups = _label_column("groups", groups, data, frame, index)
    if labels is not None:
        kept = {role: each[~missing] for role, each in values.items()}
        failed = _ends(response.kind, kept, index[~missing])[1] < np.inf
        designed = policy.in_scheme or "removed" in values
        missing[~missing] = unlabelled_failures(
            labels[~missing], failed & (kept.get("count", 1) > 0), policy, designed
        )
        read += [cause] if isinstance(cause, str) else []
    if missing.any():
        values, index = {role: each[~missing] for role, each in values.items()}, index[~missing]
        frame = None if frame is None else frame[~missing]

    table = Table(
        index,
        *_ends(response.kind, values, index),
        values.get("count", np.ones(len(index))),
        values.get("entry"),
        values.get("removed"),
        dropped=int(missing.sum()),
    )
    _check(table)
    if groups is not None:
        table.clusters = _clusters(groups[~missing])
    if labels is not None:
        table.causes = read_causes(labels[~missing], table.failed, _has_status(response, labels))
    if (main or others) and frame is not None and len(frame):
        table.covariates = Covariates(main, others, frame)
    if code is not None and frame is not None:
        warn_of_unread(frame, read, response.parts, table.failed, policy.in_scheme)
    return table
