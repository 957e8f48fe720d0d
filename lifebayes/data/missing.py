"""Rows with a missing value: refused with advice that fits the cause, or dropped with care."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifebayes.data.cells import is_blank, quoted, refuse_rows, tidy, without_blanks
from lifebayes.data.formula import Response
from lifebayes.errors import warn
from lifebayes.numerics.arrays import Array

# Factors by which dropping rows may change a share of the units before it is called gross. With
# few failures, the estimated hazard moves in proportion to their share.
_GROSS_FAILURES, _GROSS_SURVIVORS = 1.2, 2.0
# A blank in a compared column, such as a failure mode, is seldom there by chance.
_GROSS_IF_COMPARED = 1.05
_ERROR_CELLS = (
    " pandas also reads a spreadsheet's error cell, such as #N/A or #DIV/0!, as missing: mend that"
    " in the sheet."
)


@dataclass(frozen=True)
class Policy:
    missing: str | None = None
    """The caller's missing= argument, or None if it has none."""
    in_scheme: bool = False


STRICT = Policy()


def _wholly_blank(frame: pd.DataFrame | None, rows: int) -> Array:
    """Rows that stand for no unit. In a single column, a blank may as well be a lost value."""
    if frame is None or frame.shape[1] < 2:
        return np.zeros(rows, dtype=bool)
    blank = np.ones(rows, dtype=bool)
    for place in np.argsort([dtype.kind in "OU" for dtype in frame.dtypes], kind="stable"):
        column = frame.iloc[:, place]
        blank[blank] = is_blank(column if blank.all() else column[blank])
        if not blank.any():
            break
    return blank


def _gaps(response: Response, values: dict[str, Array]) -> dict[str, Array]:
    """By role, the rows that need a value and have none."""
    gaps = {role: np.isnan(each) for role, each in values.items()}
    if response.kind == "interval2":
        gaps["time"] &= gaps.pop("time2")
    elif response.kind == "interval":
        gaps["time2"] &= values["event"] == 3
    return gaps


def _blank_sources(
    response: Response, role: str, gap: Array, frame: pd.DataFrame | None
) -> list[Any]:
    """The columns whose blanks leave a computed part missing in its first such row."""
    if frame is None or not response.is_computed(role):
        return []
    first = [int(gap.argmax())]
    return [name for name in response.sources[role] if is_blank(frame[name].iloc[first])[0]]


def _blank_end_date(response: Response, gap: Array, frame: pd.DataFrame | None) -> Any:
    """The column of dates whose blanks leave the time missing, if it is the latest of them."""
    if frame is None or response.kind != "right" or not gap.any():
        return None
    columns = {name: tidy(without_blanks(frame[name])) for name in response.sources.get("time", [])}
    dates = {name: each for name, each in columns.items() if each.dtype.kind == "M"}
    blank = [name for name in _blank_sources(response, "time", gap, frame) if name in columns]
    if len(dates) < 2:
        return next((name for name in blank if columns[name].dtype.kind in "OM"), None)
    for name in blank:
        if name in dates and not any((dates[name] < each).any() for each in dates.values()):
            return name
    return None


class _Advice(NamedTuple):
    words: str = ""
    telling: bool = False
    """Whether the blank may itself be the value, so that dropping its row would bias the fit."""


def _advice(response: Response, role: str, gap: Array, frame: pd.DataFrame | None) -> _Advice:
    """What to do if the blank has a meaning, as it often has for a survivor."""
    if role == "event" and response.kind == "right":
        status = response.typed(role)
        filled = (
            f"({status}).fillna(False)" if response.is_computed(role) else f"{status}.fillna(0)"
        )
        words = f"If a blank marks a unit that has not failed, write the status as {filled}. "
        return _Advice(words, telling=True)
    if role == "time" and (end := _blank_end_date(response, gap, frame)) is not None:
        end = quoted(end)
        words = (
            f"If a blank date marks a unit that has not failed, write {end}.fillna('<the date last"
            f" seen>') in the time, and {end}.notna() as the status. "
        )
        return _Advice(words, telling=True)
    if role == "time" and response.kind == "right":
        return _Advice(
            "A unit that has not failed needs the time at which it was last seen, with status 0. "
        )
    if role in ("removed", "entry"):
        return _Advice("If a blank means 0, write 0. ", telling=True)
    return _Advice()


def _otherwise(policy: Policy, designed: bool, telling: bool = False) -> str:
    """What to do if the value was lost. Where blanks are `telling`, dropping them would bias."""
    if designed:
        return (
            "Dropping the row would change the design of the censoring scheme, so fill in a value"
            " that was lost."
        )
    if telling:
        return "If the value was lost, fill it in."
    remove = "remove the row" if policy.missing is None else "pass missing='drop'"
    return f"If the value was lost, fill it in; only if it was lost by chance, {remove}."


def _refuse(
    response: Response,
    gaps: dict[str, Array],
    covariate_gaps: dict[Any, Array],
    frame: pd.DataFrame | None,
    policy: Policy,
    designed: bool,
) -> None:
    index = response.parts["time"].index
    for role, gap in gaps.items():
        if gap.any():
            blank = _blank_sources(response, role, gap, frame)
            name = f"column {blank[0]!r}" if blank else response.label(role)
            if role == "time2" or (role, response.kind) == ("time", "interval2"):
                name = "the interval"
            advice, telling = _advice(response, role, gap, frame)
            advice += _otherwise(policy, designed, telling)
            if frame is not None:
                advice += _ERROR_CELLS
            refuse_rows(gap, index, f"A value is missing in {{row}} of {name}. {advice}")
    for name, gap in covariate_gaps.items():
        advice = _otherwise(policy, designed) + _ERROR_CELLS
        problem = f"A value is missing in {{row}} of column {name!r}. {advice}"
        refuse_rows(gap, index, problem)


def _failed(response: Response, values: dict[str, Array], frame: pd.DataFrame | None) -> Array:
    """1 for a failure, 0 for a survivor and NaN where the data do not say."""
    if response.kind == "interval2":
        return np.asarray(values["time2"] < np.inf, dtype=float)
    if response.kind == "left":
        return np.ones(len(values["time"]))
    if "event" in values:
        return np.minimum(values["event"], 1)
    gap = np.isnan(values["time"])
    return np.where(gap & (_blank_end_date(response, gap, frame) is not None), np.nan, 1.0)


def _differ(one: float, other: float, factor: float) -> bool:
    return max(one, other) > factor * min(one, other)


def _warn_of_bias(failed: Array, count: Array, dropped: Array, compared: bool, advice: str) -> None:
    """Compare the share of failures with the rows and without.

    An unknown status is most often a survivor's, and counts as one.
    """
    count, unknown = np.abs(np.nan_to_num(count, nan=1.0)), np.isnan(failed).any()
    if not count[~dropped].sum() > 0:
        return
    before = np.average(failed == 1, weights=count)
    after = np.average(failed[~dropped] == 1, weights=count[~dropped])
    allowed = _GROSS_IF_COMPARED if compared and unknown else _GROSS_FAILURES
    gross = _differ(before, after, allowed) or _differ(1 - before, 1 - after, _GROSS_SURVIVORS)
    if gross and (count[dropped].sum() > 1 or after in (0, 1)):
        counting = ", counting units of unknown status as survivors" if unknown else ""
        warn(
            f"missing='drop' changes the share of failures from {before:.1%} to"
            f" {after:.1%}{counting}. That biases the estimates, unless the values were lost by"
            f" chance. {advice}".strip()
        )


def rows_to_drop(
    response: Response,
    values: dict[str, Array],
    covariate_gaps: dict[Any, Array],
    frame: pd.DataFrame | None,
    policy: Policy,
) -> Array:
    """The rows with a missing value, if the policy lets them go."""
    index, gaps = response.parts["time"].index, _gaps(response, values)
    missing: Array = np.logical_or.reduce([*gaps.values(), *covariate_gaps.values()])
    empty = _wholly_blank(frame, len(index))
    if empty.any() and policy.missing != "drop":
        assert frame is not None
        remove = "frame.dropna(how='all')"
        if frame[empty].notna().any(axis=None):
            remove = "frame.replace(r'^\\s*$', None, regex=True).dropna(how='all')"
        refuse_rows(
            empty,
            index,
            "Every value is missing in {row}: it is a wholly blank row. If it stands for no unit,"
            f" remove it with {remove}.",
        )
    gaps = {role: gap & ~empty for role, gap in gaps.items()}
    covariate_gaps = {name: gap & ~empty for name, gap in covariate_gaps.items()}
    designed = policy.in_scheme or "removed" in values
    if designed or policy.missing != "drop":
        _refuse(response, gaps, covariate_gaps, frame, policy, designed)
    elif (missing & ~empty).any():
        advice = "".join(
            _advice(response, role, gap, frame).words for role, gap in gaps.items() if gap.any()
        )
        count = values.get("count", np.ones(len(index)))
        failed = _failed(response, values, frame)
        compared = "event" in values and response.is_computed("event")
        _warn_of_bias(failed[~empty], count[~empty], missing[~empty], compared, advice)
    return np.asarray(missing | empty)
