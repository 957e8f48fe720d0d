"""Residuals for each row of a table, at one value of the parameters.

A Cox-Snell residual is the cumulative hazard that a unit met, which is a unit exponential if the
fit is right. A martingale residual is the unit's number of failures less that. A deviance residual
compares the row's log-likelihood with the best that any stretch of time would give it.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize.elementwise import find_minimum

from lifebayes.data.sample import Rows, Sample
from lifebayes.data.table import Table
from lifebayes.errors import LifeBayesError, choice, warn
from lifebayes.families.law import Law, Life, Model
from lifebayes.numerics.arrays import Array, Point, log1mexp
from lifebayes.problem import Problem

KINDS = ("cox-snell", "martingale", "deviance")
_NARROW = 1e-4  # an interval of cumulative hazard below which its mean is taken from a series
# Values of log(H / the share that can fail), at which the best place for a row is first sought.
_PLACES = np.concatenate([np.arange(-36.0, -6, 6), np.arange(-6, 4.1, 0.5)])
# More places, in log time past the last of those. The far pair shows a limit at infinity, as for a
# unit that had already failed when first seen. None is 0, since places must be distinct.
_LATER_PLACES = np.array([[0.0], [1.0], [50.0], [51.0]]) + 1e-3
_LEVEL = 1e-9  # a log-likelihood that changes less between the last two places has its limit
_IMPOSSIBLE = -1e100  # stands for a log-likelihood of -inf or NaN, at which scipy's search stops


def _cumulative(law: Law, u: Point, x: Array) -> Array:
    """H at log times x, which may be those of 0 and infinity."""
    inside = np.exp(law.log_cumulative(np.where(x < np.inf, x, 0.0), u))
    return np.where(x < np.inf, np.where(x > -np.inf, inside, 0.0), law.final_cumulative(u))


def _lives(problem: Problem, u: Point, table: Table) -> Life:
    """With the offset and the ancillary parameters as flat arrays, one value for each row."""
    law, u, offset = problem.model.life(u, table.covariates.matrix if table.covariates else None)
    return Life(law, {name: np.ravel(u[name]) for name in law.links}, np.ravel(offset))


def _standard_times(life: Life, table: Table) -> Array:
    """(3, rows): the logs of entry, lower and upper, without the covariates' stretch."""
    entry = np.zeros(len(table.lower)) if table.entry is None else table.entry
    return np.asarray(np.log([entry, table.lower, table.upper]) - life.offset)


def _cox_snell(life: Life, table: Table) -> Array:
    """H(time) - H(entry). For a failure within an interval it is the mean there (Farrington, 2000).

    H is a unit exponential, so its mean in (a, a + w] is a + 1 - w / (exp(w) - 1).
    """
    entry, lower, upper = _cumulative(life.law, life.u, _standard_times(life, table))
    width = np.where(table.upper < np.inf, upper - lower, 0.0)
    wide = 1 - np.where(width < np.inf, width / np.expm1(width), 0.0)
    return np.asarray(lower - entry + np.where(width < _NARROW, width / 2 - width**2 / 12, wide))


def _failure_term(law: Law, u: Point, x: Array, to_lower: Array, to_entry: Array) -> Array:
    """The log-likelihood of a failure by log time x, with a density taken in log time.

    The logs of its interval's lower end and of its entry are x - `to_lower` and x - `to_entry`.
    An exact failure has `to_lower` = 0, and a time of 0 has a gap of inf.
    """
    entry, lower, upper = (_cumulative(law, u, x - gap) for gap in (to_entry, to_lower, 0.0))
    exact = law.log_hazard(x, u) + x
    return np.asarray(np.where(to_lower == 0, exact, log1mexp(upper - lower)) - lower + entry)


def _best_places(law: Law, u: Point, to_lower: Array, to_entry: Array) -> tuple[Array, Array]:
    """Where a stretch of time makes each `_failure_term` greatest, and that value; NaN if none.

    The gaps, and any parameters that vary, have one value for each lane. The best of a scan of
    places is refined by scipy's `find_minimum`, or is taken as a limit if it is the first or last.
    """
    places = law.log_time(_PLACES[:, None] + np.log(-np.expm1(-law.final_cumulative(u))), u)
    places = places[np.isfinite(places).all(axis=1)]
    varying = [name for name, each in u.items() if each.size > 1]

    def objective(x: Array, to_lower: Array, to_entry: Array, *own: Array) -> Array:
        point = u | dict(zip(varying, own, strict=True))
        return -np.fmax(_failure_term(law, point, x, to_lower, to_entry), _IMPOSSIBLE)

    # A wide interval is at its best when its lower end is near the middle of the distribution.
    later = places[-1] + np.where(to_lower < np.inf, to_lower, 0.0) + _LATER_PLACES
    places = np.vstack([np.broadcast_to(places, (len(places), len(to_lower))), later])
    heights = np.fmax(_failure_term(law, u, places, to_lower, to_entry), -np.inf)
    best, lanes = heights.argmax(axis=0), np.arange(len(to_lower))
    middle = np.clip(best, 1, len(places) - 2)
    peak = find_minimum(
        objective,
        tuple(places[middle + k, lanes] for k in (-1, 0, 1)),
        args=(to_lower, to_entry, *(u[name] for name in varying)),
    )
    top = heights[best, lanes]
    limit = np.where(top - heights[middle, lanes] < _LEVEL, top, np.nan)
    inside = (best == middle) & np.isfinite(peak.f_x)
    place = np.where(to_lower == np.inf, np.inf, np.where(inside, peak.x, places[best, lanes]))
    return place, np.where(inside, -peak.f_x, limit)


def _deviance(life: Life, table: Table) -> Array:
    """±√(2 (best - fitted)), where each row's best log-likelihood is over its own time scale.

    This is survreg's definition. It is positive for a unit that outlived its fit.
    """
    law, u, _ = life
    if law.core.support != (0, np.inf):
        raise LifeBayesError(
            f"Deviance residuals give each row its own time scale, which the {law.title} family"
            " cannot have: its lifetimes lie in a fixed range. Use kind='cox-snell'."
        )
    residuals, failed = np.sqrt(2 * _cox_snell(life, table)), table.upper < np.inf
    if not failed.any():
        return np.asarray(residuals)
    entry = np.zeros(len(failed)) if table.entry is None else table.entry
    upper, x = table.upper[failed], _standard_times(life, table)[2, failed]
    gaps = np.log(upper / np.array([table.lower[failed], entry[failed]]))
    varying = {name: each[failed] for name, each in u.items() if each.size > 1}
    # Rows with the same gaps and shapes share one search. All exact failures usually do.
    keys, which = np.unique(np.vstack([gaps, *varying.values()]), axis=1, return_inverse=True)
    distinct = u | dict(zip(varying, keys[2:], strict=True))
    place, best = (each[which.ravel()] for each in _best_places(law, distinct, *keys[:2]))
    lost = np.maximum(best - _failure_term(law, u | varying, x, *gaps), 0.0)
    residuals[failed] = np.where(x > place, 1.0, -1.0) * np.sqrt(2 * lost)
    if unknown := np.isnan(residuals).sum():
        warn(
            f"{unknown:,} deviance residuals are NaN: no time scale makes those rows' likelihood"
            " greatest, as under a threshold or after late entry. Use kind='cox-snell'."
        )
    return np.asarray(residuals)


def _table(problem: Problem) -> Table:
    record = problem.record
    if record.table is None or record.sample.renewed:
        raise LifeBayesError(
            "Residuals need each unit's own life, and these data are counts or renewals. Use gof()."
        )
    return record.table


def row_residuals(problem: Problem, u: Point, kind: str) -> Array:
    """One for each row of the table, which is that of each unit that the row counts."""
    table = _table(problem)
    life = _lives(problem, u, table)
    if choice("kind", kind, KINDS) == "deviance":
        return _deviance(life, table)
    cumulative = _cox_snell(life, table)
    failures = np.where(table.upper < np.inf, 1.0, 0.0)
    return cumulative if kind == "cox-snell" else failures - cumulative


def exponential_sample(problem: Problem, u: Point) -> Sample:
    """The data on the scale of cumulative hazard, if they have residuals."""
    _table(problem)
    return on_hazard_scale(problem.record.sample, problem.model, u)


def on_hazard_scale(sample: Sample, model: Model, u: Point) -> Sample:
    """Every unit on the scale of its own cumulative hazard, where the fit has it exponential."""

    def cumulative(times: Array, rows: Rows) -> Array:
        plain, own, offset = model.life(u, rows.covariates)
        return _cumulative(plain, own, np.log(times) - offset) + np.zeros_like(rows.weight)

    return sample.retimed(cumulative)


def from_first_entry(exponential: Sample) -> Sample:
    """Each unit counted from the first entry of those with its covariates.

    An exponential has no memory, so it is still one. Counted from one entry for all, the levels
    would lie along different stretches of it, where their departures from the fit cancel.
    """
    if all(rows.entry is None for rows in exponential.groups):
        return exponential

    def since(start: Array, rows: Rows) -> Rows:
        time, entry, end = (
            None if each is None else np.maximum(each - start, 0.0)
            for each in (rows.time, rows.entry, rows.end)
        )
        assert time is not None
        return replace(rows, time=time, entry=entry, end=end)

    failures, survivors, *spans = map(since, exponential.first_entry_by_level, exponential.groups)
    return Sample(failures, survivors, spans[0] if spans else None)
