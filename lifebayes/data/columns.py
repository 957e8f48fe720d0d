"""Finding the columns of data that come without a formula, and those that a formula overlooks."""

import re
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.cells import as_numbers, listing, quoted
from lifebayes.data.frames import flat_series, get_column, layout_hint
from lifebayes.data.status import MARKS_SURVIVORS, looks_like_status
from lifebayes.errors import DataError, warn
from lifebayes.numerics.arrays import Array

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
_TIME_LIKE = re.compile(
    r"t|(.* )?((life)?times?|life|age|duration|hours?|hrs?|minutes|days|weeks|months|years|cycles"
    r"|miles|km|ttf)( .*)?"
)
_COUNT = re.compile(r"(unit )?(counts?|qty|quantity|quantities)( .*)?|freq")
# These may also name a measurement, or the size of the whole test.
_MAYBE_COUNT = re.compile(
    r"weights?|wts?|frequency|n|cnt|units|pcs|pieces"
    r"|(n|no|num|number) ?(of )?(units|items|parts|in state)"
)
_REMOVALS = re.compile(r"removed|removals?")
_FEW_FAILURES, _LARGEST_CODE = 3, 4
_OTHER_ROLES = ("removal", "removals", "r", "entry")


def _words(name: Any) -> str:
    return " ".join(re.findall(r"[^\W_]+", str(name).lower()))


def _holds_counts(column: pd.Series) -> bool:
    """Whether a column's name and cells are those of counts, and reading them would matter."""
    words = _words(column.name)
    if not (_COUNT.fullmatch(words) or _MAYBE_COUNT.fullmatch(words)):
        return False
    try:
        counts = as_numbers(column, words)
    except DataError:
        return bool(_COUNT.fullmatch(words))
    counts = counts[~np.isnan(counts)]
    if _COUNT.fullmatch(words):
        return bool((counts != 1).any())
    return bool(((counts >= 0) & (counts % 1 == 0)).all() and (counts != counts[:1]).any())


def _counts_survivors(column: pd.Series, failed: Array) -> bool:
    """Whether a column, whatever its name, is 1 for each failure and larger for some survivors."""
    if column.dtype.kind not in "iuf" or failed.sum() < _FEW_FAILURES:
        return False
    if not (column[failed].to_numpy(float, na_value=np.nan) == 1).all():
        return False
    others = column[~failed].to_numpy(float, na_value=np.nan)
    # Codes for a status or a mode stay small.
    return bool(((others >= 1) & (others % 1 == 0)).all() and (others > _LARGEST_CODE).any())


def warn_of_unread(
    frame: pd.DataFrame,
    read: list[Any],
    parts: dict[str, pd.Series],
    failed: Array,
    in_scheme: bool,
) -> None:
    """A formula means what it says, but some things that it can say are usually slips."""
    for place, name in enumerate(frame.columns):
        words = _words(name)
        if name in read:
            continue
        unread = f"The formula does not read the column {name!r}. To use it,"
        if _COUNT.fullmatch(words) or _MAYBE_COUNT.fullmatch(words):
            if "count" not in parts and _holds_counts(frame.iloc[:, place]):
                warn(f"{unread} pass weights={name!r}; else drop it.")
        elif in_scheme:
            continue
        elif "count" not in parts and _counts_survivors(frame.iloc[:, place], failed):
            warn(f"{unread} pass weights={name!r}; else drop it.")
        elif _REMOVALS.fullmatch(words):
            warn(f"{unread} pass censoring=Progressive({name!r}); else drop it.")
        elif (
            words in ("status", "event")
            and not parts.keys() & {"event", "time2"}
            and looks_like_status(frame.iloc[:, place])
        ):
            time = parts["time"].name
            time = quoted(time) if time in frame.columns else time
            warn(f"{unread} write Surv({time}, {quoted(name)}); else drop it.")
    status = parts["event"].name if "event" in parts else None
    if status in read and not in_scheme and MARKS_SURVIVORS.search(str(status)):
        warn(
            f"In Surv, 1 means failed. If {status!r} marks survivors, write {quoted(status)} == 0."
        )


def _surv(time: str, status: Any) -> str:
    failed = f"{quoted(status)} == 0" if MARKS_SURVIVORS.search(str(status)) else quoted(status)
    return f"Surv({time}, {failed})"


def _refuse_no_time(frame: pd.DataFrame, others: list[Any], status: Any) -> None:
    candidates = [name for name in others if name != status]
    if len(candidates) > 1:
        candidates = [name for name in candidates if _TIME_LIKE.fullmatch(_words(name))]
    time = quoted(candidates[0]) if len(candidates) == 1 else "<time>"
    left = time if status is None else _surv(time, status)
    advice = layout_hint(frame) or (
        f' Say how to read it with a formula, such as fit("{left} ~ 1", data=frame, ...).'
    )
    columns = listing(frame.columns, 50)
    raise DataError(f"The DataFrame has no 'time' column; its columns are {columns}.{advice}")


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
        flags = [name for _, name in others if looks_like_status(frame[name])]
        status = found.get("event", flags[0] if status is None and len(flags) == 1 else status)
        _refuse_no_time(frame, [name for _, name in others], status)
    time = quoted(found["time"])
    if "event" not in found and status is not None:
        marked = "survived" if MARKS_SURVIVORS.search(str(status)) else "failed"
        raise DataError(
            f"There is no 'event' column, but {status!r} looks like a status. If 1 means {marked}"
            f' there, write "{_surv(time, status)} ~ 1"; if every unit failed, "{time} ~ 1".'
        )
    for role, name in others:
        column = frame[name]
        if not counted and "count" not in found and column.ndim == 1 and _holds_counts(column):
            warn(
                f"The column {name!r} is not used, so each row is one unit. If it counts units,"
                f" pass weights={name!r}; else drop it."
            )
        elif (role in _OTHER_ROLES and not counted) or (
            "event" not in found and looks_like_status(column)
        ):
            warn(
                f"The column {name!r} is not used: only time, event, count and removed are read by"
                " name. If it matters, rename it or use a formula."
            )
    return {role: get_column(frame, name) for role, name in found.items()}


def _pairs_alike(counts: pd.Series, index: pd.Index) -> bool:
    """Whether each row gets the same count by position as by label."""
    if counts.index.equals(index) or counts.nunique(dropna=False) == 1:
        return True
    labelled = counts.index.is_unique and index.isin(counts.index).all()
    return bool(labelled and counts.loc[index].set_axis(counts.index).equals(counts))


def count_column(
    weights: Any, frame: pd.DataFrame | None, index: pd.Index, indexed: bool
) -> pd.Series:
    """The count for each row. `indexed` says that the data came with an index of their own."""
    if isinstance(weights, str):
        if frame is None:
            raise DataError(
                f"weights={weights!r} names a column, but the data are not a DataFrame."
            )
        return get_column(frame, weights)
    counts = flat_series(weights, "weights")
    if len(counts) != len(index):
        raise DataError(
            f"There are {len(counts)} weights for {len(index)} rows. Give one count for each row."
        )
    if indexed and isinstance(weights, pd.Series) and not _pairs_alike(counts, index):
        reordered = counts.index.isin(index).all()
        numbered = any(each.equals(pd.RangeIndex(len(index))) for each in (index, counts.index))
        if reordered or frame is not None or not numbered:
            raise DataError(
                "The index of weights differs from the data's. To match them by label, pass"
                " weights.loc[data.index]; only if they are in the same order already,"
                " weights.to_numpy()."
            )
    return counts.set_axis(index)
