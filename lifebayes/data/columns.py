"""Finding the columns of data that come without a formula."""

import re
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data import formula
from lifebayes.data.cells import plain, quoted
from lifebayes.errors import DataError, warn

_ROLES = ("time", "event", "count", "removed")
_STATUS_LIKE = (
    "status",
    "state",
    "fail",
    "cens",
    "event",
    "dead",
    "death",
    "observed",
    "delta",
    "susp",
    "surviv",
)
_STATUS_LABEL = re.compile(
    r"[01fsycn]|yes|no|true|false|ok|(fail|susp|cens|surv|run|brok|dead|aliv|pass).*"
)
_OTHER_ROLES = {
    "counts",
    "weight",
    "weights",
    "freq",
    "frequency",
    "qty",
    "quantity",
    "n",
    "removal",
    "removals",
    "r",
    "entry",
}


def flat_series(values: Any, what: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    flat = getattr(values, "ndim", 1) == 1 and not isinstance(values, str | bytes | Mapping | Set)
    if not flat or not hasattr(values, "__iter__"):
        raise DataError(
            f"{what} must be a flat list, array or Series, not {type(values).__name__}. For several"
            " columns use a DataFrame."
        )
    values = values if hasattr(values, "__len__") else list(values)
    return pd.Series(values, dtype=None if len(values) else float, copy=False)


def _looks_like_status(column: pd.Series) -> bool:
    if (
        isinstance(column, pd.DataFrame)
        or column.dtype.kind not in "biufOU"
        or column.nunique() != 2
    ):
        return False
    labels = column.dropna().unique()
    if column.dtype.kind in "biuf":
        return set(labels) == {0, 1}
    return all(_STATUS_LABEL.fullmatch(str(label).strip().lower()) for label in labels)


def warn_of_unread(code: str, frame: pd.DataFrame, parts: dict[str, pd.Series]) -> None:
    """A formula means what it says, but some things that it can say are usually slips."""
    mentioned = formula.columns_in(code, frame)
    unread = {
        "count": ("count", "pass weights='count'"),
        "removed": ("removed", "pass censoring=Progressive('removed')"),
        "status": ("event", "write Surv(time, status)"),
        "event": ("event", "write Surv(time, event)"),
    }
    for name, (role, how) in unread.items():
        ignored = name in frame.columns and name not in mentioned and role not in parts
        if ignored and (
            role != "event" or ("time2" not in parts and _looks_like_status(frame[name]))
        ):
            warn(f"The formula does not read the column {name!r}. To use it, {how}; else drop it.")
    status = str(parts["event"].name) if "event" in parts else ""
    if status in mentioned and re.search("censored|suspend|surviv", status.lower()):
        warn(
            f"In Surv, 1 means failed. If {status!r} marks survivors, write {quoted(status)} == 0."
        )


def named_columns(frame: pd.DataFrame, counted: bool, removals: str | None) -> dict[str, pd.Series]:
    """The columns whose names give their roles."""
    found: dict[str, Any] = {}
    others = []
    for name in frame.columns:
        role = str(name).strip().lower()
        if role in found:
            raise DataError(
                f"Both {found[role]!r} and {name!r} could be the {role} column. Drop one, or use a"
                " formula."
            )
        if role in _ROLES:
            found[role] = name
        elif name != removals:
            others.append((role, name))
    status = next(
        (name for role, name in others if any(part in role for part in _STATUS_LIKE)), None
    )
    if "time" not in found:
        time = next((name for _, name in others if name != status), "hours")
        event = found.get("event", status)
        left = quoted(time) if event is None else f"Surv({quoted(time)}, {quoted(event)})"
        advice = formula.layout_hint(frame) or (
            f' Say how to read it with a formula, such as fit("{left} ~ 1", data=frame, ...).'
        )
        columns = ", ".join(map(plain, frame.columns))
        raise DataError(f"The DataFrame has no 'time' column; its columns are {columns}.{advice}")
    time = quoted(found["time"])
    if "event" not in found and status is not None:
        raise DataError(
            f"There is no 'event' column, but {status!r} looks like a status. If 1 means failed"
            " there, write "
            f'"Surv({time}, {quoted(status)}) ~ 1"; if every unit failed, "{time} ~ 1".'
        )
    for role, name in others:
        binary = "event" not in found and _looks_like_status(frame[name])
        if binary or (role in _OTHER_ROLES and not counted):
            warn(
                f"The column {name!r} is not used: only time, event, count and removed are read by"
                " name. If it matters, rename it or use a formula."
            )
    return {role: formula.get_column(frame, name) for role, name in found.items()}


def count_column(weights: Any, frame: pd.DataFrame | None, index: pd.Index) -> pd.Series:
    if isinstance(weights, str):
        if frame is None:
            raise DataError(
                f"weights={weights!r} names a column, but the data are not a DataFrame."
            )
        return formula.get_column(frame, weights)
    counts = flat_series(weights, "weights")
    if len(counts) != len(index):
        raise DataError(
            f"There are {len(counts)} weights for {len(index)} rows. Give one count for each row."
        )
    if isinstance(weights, pd.Series) and not counts.index.equals(index) and frame is not None:
        raise DataError(
            "The index of weights differs from the data's. Align them, or pass weights.to_numpy()."
        )
    return counts.set_axis(index)
