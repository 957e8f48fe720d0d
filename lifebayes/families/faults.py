"""Finding what is wrong with a family's definition."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lifebayes.errors import LifeBayesError
from lifebayes.families.custom import UserLaw
from lifebayes.families.found import FoundLaw, first_known
from lifebayes.families.law import Law
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import POSITIVE

_LEVELS = np.log(-np.log1p(-np.array([0.001, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.999])))
_SWEEP = np.linspace(-60, 60, 601)  # log times
_FAR = np.array([200.0, 700.0, 1e4, 1e8, 1e100])
_SUPPORT_HINT = "(if lifetimes have a fixed range, give it as `support`)"
_ROUNDING = 1e-6  # a discrepancy below this is not held against a formula
_DERIVATIVE_TOLERANCE = 1e-4  # of a central difference's logarithm
_FINE_SWEEP = np.arange(-25, 25, 0.02)  # log times, close enough to fall within a short piece
_FAR_MOVES = (-14.0, -7.0, 7.0, 14.0)  # of coordinates, which bring far times into the body
_NO_EFFECT = 1e-7  # a derivative of log H below this may be only the error of its difference
_ANTIDERIVATIVES = {
    ("pdf", "cdf"): "its cdf",
    ("pdf", "cumulative_hazard"): "1 - exp(-cumulative_hazard)",
    ("hazard", "cdf"): "-log(1 - cdf)",
    ("hazard", "cumulative_hazard"): "its cumulative hazard",
}


def trial_points(law: Law) -> Iterator[Point]:
    centre = (
        law.trial_point()
        if isinstance(law, FoundLaw)
        else {name: np.array(0.3) for name in law.links}
    )
    yield centre
    for name in law.links:
        for move in (-1.0, 1.0):
            yield {**centre, name: centre[name] + move}


def _range_fault(law: UserLaw, u: Point, sweep: Array, y: Array) -> str | None:
    """Where log H is unknown, the plain formula tells a fault from mere rounding."""
    plain, unknown = law.call(law.main, sweep, u), np.isnan(y)
    top = 1 + _ROUNDING if law.main == "cdf" else np.inf
    outside = unknown & ((plain < -_ROUNDING) | (plain > top))
    undefined = unknown & np.isnan(plain)
    known = np.flatnonzero(~unknown)
    # Far out, a sound formula may overflow or cancel into anything.
    central = abs(sweep) < 1
    if len(known):
        central[known[0] : known[-1]] = True
        for end, beyond in ((known[0], slice(known[0])), (known[-1], slice(known[-1], None))):
            central[beyond] |= _LEVELS[0] < y[end] < _LEVELS[-1]
    if ((outside | undefined) & central).any() or not len(known):
        if law.main == "cdf":
            return f"its cdf is NaN or outside [0, 1] at some times {_SUPPORT_HINT}"
        return f"its cumulative hazard is negative or NaN at some times {_SUPPORT_HINT}"
    return None


def _shape_fault(law: Law, u: Point, whole: bool) -> str | None:
    """Whether the distribution function rises from 0 to 1."""
    clock = law.clock if isinstance(law, FoundLaw) else POSITIVE
    level = law.direct_cumulative if isinstance(law, UserLaw) else law.log_cumulative
    y = level(_SWEEP, u)
    if isinstance(law, UserLaw) and (fault := _range_fault(law, u, _SWEEP, y)):
        return fault
    x, cumulative = _SWEEP[~np.isnan(y)], np.exp(y[~np.isnan(y)])
    falls = (np.diff(cumulative) < -_ROUNDING * (1e-3 + cumulative[1:])) & (cumulative[1:] < 15)
    if falls.any():
        time = clock.value(x[falls.argmax()])
        return f"its distribution function falls near t = {time:.3g} {_SUPPORT_HINT}"
    # A slow tail is no fault, so an end that has not been reached is sought much further out.
    first, last = cumulative[0], cumulative[-1]
    if first > 1e-3 or last < 7:
        far = np.exp(law.log_cumulative(np.outer([-1, 1], [_SWEEP[-1], *_FAR]), u))
        first, last = np.fmin.reduce([first, *far[0]]), np.fmax.reduce([last, *far[1]])
    if first > 1e-3:
        return f"its distribution function starts at {-np.expm1(-first):.3g}, not at 0"
    if last < 7 and whole:
        return f"its distribution function rises only to {-np.expm1(-last):.3g}, not to 1"
    return None


def _formula_fault(law: UserLaw, u: Point) -> str | None:
    """Whether the user's methods agree with one another, at the quantiles that are reached."""
    x = law.log_time(_LEVELS, u)
    reached = ~np.isinf(x)
    x, levels = x[reached], _LEVELS[reached]
    y, after, before = law.log_cumulative(x + np.array([[0.0], [1e-5], [-1e-5]]), u)
    if not (abs(y - levels) < _ROUNDING).all():
        return "its distribution function jumps, or is undefined between its quantiles"
    singly = [law.plain_level(x[i : i + 1], u)[0] for i in range(len(x))]
    if not np.allclose(singly, law.plain_level(x, u), equal_nan=True):
        return "its value at one time depends on the other times in the array"
    log_hazard = y - x + np.log((after - before) / 2e-5)
    for method, route in law.rates.items():
        given = first_known([route, partial(law.in_floats, method)], x, u)
        law.call(method, x, u)
        expected = log_hazard - np.exp(y) if method == "pdf" else log_hazard
        if not (abs(given - expected) < _DERIVATIVE_TOLERANCE).all():
            return f"its {method} is not the derivative of {_ANTIDERIVATIVES[method, law.main]}"
    if law.main != "cdf" and hasattr(law.family, "cdf"):
        cdf = law.call("cdf", x, u)
        if not np.allclose(cdf, -np.expm1(-np.exp(y)), rtol=1e-5, atol=0):
            return "its cdf disagrees with its cumulative hazard"
    return None


def _effects(law: Law, x: Array, u: Point, step: float) -> Array:
    """d log H / d coordinate, as (times, parameters)."""
    level = law.accurate_cumulative if isinstance(law, FoundLaw) else law.log_cumulative
    changes = [
        level(x, {**u, name: u[name] + step}) - level(x, {**u, name: u[name] - step})
        for name in law.links
    ]
    return np.asarray(np.column_stack(changes) / (2 * step))


def _idle(law: Law, x: Array, u: Point) -> Array | None:
    """The moves (moves, parameters) that leave log H the same at these times, if it is known."""
    effects, again = _effects(law, x, u, 1e-4), _effects(law, x, u, 0.6e-4)
    size = np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1.0)
    clear = (abs(effects - again) / size < _NO_EFFECT / 10).all(axis=1)  # of rounding and kinks
    if clear.sum() < len(law.links):
        return None
    effects = (effects / size)[clear]
    directions = np.linalg.svd(effects, full_matrices=False).Vh
    return np.asarray(directions[abs(effects @ directions.T).max(axis=0) < _NO_EFFECT])


def unidentified(law: Law, u: Point) -> list[str]:
    """The parameters whose effects on the distribution are nil or cannot be told apart.

    A parameter may act only late, or only at some values of the others. So a suspicion that arises
    at the quantiles must hold at every time, and with the parameters moved far either way.
    """
    groups = [[name] for name in law.links] + [list(law.links)]
    moved = [u | {k: u[k] + move for k in group} for group in groups for move in _FAR_MOVES]
    probes = [(law.log_time(_LEVELS, u), u), *((_FINE_SWEEP, point) for point in (u, *moved))]
    fewest = None
    for x, point in probes:
        idle = _idle(law, x, point)
        if idle is not None and (fewest is None or len(idle) < len(fewest)):
            fewest = idle
        if fewest is not None and not len(fewest):
            break
    involved = np.zeros(len(law.links)) if fewest is None else np.linalg.norm(fewest, axis=0)
    return [name for name, part in zip(law.links, involved, strict=True) if part > 1e-3]


def refuse_fault(law: Law, u: Point, whole: bool = True) -> None:
    """Unless `whole`, a distribution under which some units never fail may pass."""
    fault = _shape_fault(law, u, whole)
    if not fault and isinstance(law, UserLaw):
        fault = _formula_fault(law, u)
    if fault:
        where = ", ".join(f"{name}={link.value(u[name]):.3g}" for name, link in law.links.items())
        raise LifeBayesError(
            f"{law.name} is faulty at {where}: {fault}. Check its formulas and ranges."
        )
