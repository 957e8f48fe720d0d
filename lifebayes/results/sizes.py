"""How much one call may ask for.

An entry is one row of the answer: an age or a fraction at one row of `at`. Each limit is about what
takes five minutes, at the cost per entry that is noted beside it.
"""

from collections.abc import Sequence

import numpy as np

from lifebayes.analyses.bootstrap import MAX_REPS
from lifebayes.analyses.prediction import surviving_cohorts
from lifebayes.errors import LifeBayesError, whole
from lifebayes.fitted.base import Fit, Interval
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.inference.quantities import Quantity

_IN_MEMORY = 100_000_000  # of any kind: they take several GB
_BY_FORMULA = 1_000_000_000  # an MLE's estimates and Wald limits: 0.3 µs
_BY_SEARCH = 500_000  # its profile, exact and bootstrap-t limits: 0.3 to 2 ms
_TIMES_REPLICATES = 5_000_000_000  # its bootstrap percentiles: 0.05 µs a replicate
# A posterior's (estimates, limits), by how it is integrated.
_ONE_PARAMETER = 20_000_000, 5_000_000  # up to 4 µs, 60 µs
_TWO_PARAMETERS = 2_000_000, 500_000  # 60 µs, 0.4 ms
_OTHER_POSTERIORS = 300_000, 50_000  # 1 ms, 8 ms
_NO_FORMULA = 10  # a whole unit's quantiles and integrals cost so many times as much
_ROWS_TIMES_MODES = 1_000_000  # the modes take the rows of `at` one at a time: 0.2 ms
_ALWAYS_ALLOWED = 10
_HORIZONS_OF_ONE_AGE, _HORIZONS = 100_000, 10_000  # 3 ms, and 25 ms for survivors of several ages
_HORIZONS_TIMES_LEVELS = 300_000  # each distinct row of the survivors' covariates: 1 ms
_HORIZONS_ALWAYS_ALLOWED = 100  # a monthly forecast for some years, however long it takes


def _modes(fit: Fit) -> int:
    return len(fit.parts) or 1


def _most_for_one_mode(fit: Fit, interval: Interval | None) -> int:
    if isinstance(fit, PosteriorFit):
        integrated = fit.method in ("auto", "exact") and not fit.parts
        by_size = {1: _ONE_PARAMETER, 2: _TWO_PARAMETERS} if integrated else {}
        estimates, limits = by_size.get(len(fit.problem.names), _OTHER_POSTERIORS)
        return estimates if interval is None else limits
    if interval is None:
        return _BY_FORMULA
    if interval.method in ("bootstrap", "bootstrap-bc"):
        return _TIMES_REPLICATES // whole("reps", interval.reps, 20, MAX_REPS)
    # A derivative is taken along each mode's parameters, and each sums over all the modes.
    return (_BY_FORMULA if interval.method in ("log", "wald") else _BY_SEARCH) // _modes(fit)


def _refuse_past(most: int, count: int, what: str, mend: str) -> None:
    if count > (most := min(max(most, _ALWAYS_ALLOWED), _IN_MEMORY)):
        raise LifeBayesError(
            f"This asks for {count:,} {what}, past the limit of {most:,} for one call on this fit."
            f" {mend}"
        )


def _check(fit: Fit, entries: int, interval: Interval | None, cost: int) -> None:
    what = "estimates" if interval is None else f"estimates with {interval.method} limits"
    _refuse_past(
        _most_for_one_mode(fit, interval) // (_modes(fit) * cost),
        entries,
        what,
        "Each age or fraction counts once for each row of at=. Ask for a coarser grid and"
        " interpolate, or make several calls.",
    )


def check_grid(fit: Fit, rows: int, points: int) -> None:
    """Before the points are laid out at each row of covariates."""
    _check(fit, rows * points, None, 1)
    if fit.parts:
        mend = "Leave out repeated rows, or make several calls."
        _refuse_past(_ROWS_TIMES_MODES // _modes(fit), rows, "rows of at=", mend)


def check_entries(fit: Fit, quantities: Sequence[Quantity], interval: Interval | None) -> None:
    """Of estimates or, given an interval, of limits. The parameters are always answered."""
    parameters = set(fit.parameters)
    asked = [each for each in quantities if each not in parameters]
    no_formula = any(each.costly for each in asked)
    _check(fit, sum(each.size for each in asked), interval, _NO_FORMULA if no_formula else 1)


def check_horizons(fit: Fit, horizons: int) -> None:
    if horizons <= _HORIZONS_ALWAYS_ALLOWED:
        return
    cohorts = surviving_cohorts(fit.problem.record.sample)
    if cohorts.covariates is None:
        most = _HORIZONS_OF_ONE_AGE if len(cohorts.age) == 1 else _HORIZONS
    else:
        most = min(_HORIZONS, _HORIZONS_TIMES_LEVELS // len(np.unique(cohorts.covariates, axis=0)))
    mend = "Ask for a coarser grid and interpolate, or make several calls."
    _refuse_past(max(most // _modes(fit), _HORIZONS_ALWAYS_ALLOWED), horizons, "horizons", mend)
