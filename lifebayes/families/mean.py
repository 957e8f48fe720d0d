"""The mean life of many members of a family at once, as the integral of S."""

from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import NEGLIGIBLE, Array, log_sum
from lifebayes.numerics.links import POSITIVE, Link

_FARTHEST = 1e9  # in log time; a tail that has not died out by here gives an infinite mean
_INTERVALS = 32
_MOST_HALVINGS = 7
_CONVERGED = 1e-7  # the change on halving the step; the error left is far smaller
_IGNORABLE = np.log(1e-6)  # relative to the peak: where S is unknown, it must have fallen this far


def log_survival_integral(
    log_cumulative: Callable[[Array, Array], Array],
    centre: Array,
    width: Array,
    clock: Link = POSITIVE,
) -> Array:
    """log ∫ S dt, with t = clock.value(x); +inf if it diverges, and NaN if S is not known.

    `log_cumulative(x, some)` takes x as (nodes, len(some)). S falls over about `width` at
    `centre`, both (members,). The rule is the trapezoid in s, where x = centre + width sinh s,
    which converges geometrically (Trefethen and Weideman, SIAM Review, 2014).
    """
    result = np.where(np.isinf(centre), centre, np.nan)
    width = np.clip(np.nan_to_num(width, nan=1.0), 1e-12, 1.0)

    def integrand(s: Array, some: Array) -> Array:
        x = centre[some] + width[some] * np.sinh(s)
        cumulative = np.exp(log_cumulative(x, some))
        cumulative = np.where(np.isnan(cumulative) & (s < 0), _early(cumulative), cumulative)
        return np.asarray(clock.log_slope(x) - cumulative + np.log(width[some] * np.cosh(s)))

    some = np.flatnonzero(np.isfinite(centre))
    # Before the centre S is near 1, so nothing earlier than this counts.
    low = -np.arcsinh(NEGLIGIBLE / width[some])
    high = _right_end(integrand, some, np.arcsinh(_FARTHEST / width[some]))
    result[some[high == np.inf]] = np.inf
    some, low, high = (each[high < np.inf] for each in (some, low, high))
    values = integrand(np.linspace(low, high, _INTERVALS + 1), some)
    for halving in range(_MOST_HALVINGS + 1):
        step = (high - low) / (len(values) - 1)
        terms = np.where(np.isnan(values), -np.inf, values)
        total = log_sum(terms)
        change = abs(total - log_sum(terms[::2]) - np.log(2)) / np.maximum(1e-4 * abs(total), 1.0)
        sound = _gaps_ignorable(values)
        last = halving == _MOST_HALVINGS
        done = sound & (change < (1e-5 if last else _CONVERGED))
        result[some[done]] = (total + np.log(step))[done]
        if last or done.all():
            break
        some, low, high, values = some[~done], low[~done], high[~done], values[:, ~done]
        finer = np.empty((2 * len(values) - 1, len(some)))
        finer[::2], finer[1::2] = values, integrand(np.linspace(low, high, len(finer))[1::2], some)
        values = finer
    return result


def _early(cumulative: Array) -> Array:
    """0 where a later value of H is known to be too small to matter, and otherwise NaN."""
    return np.where(np.fmin.accumulate(cumulative[::-1])[::-1] < 1e-6, 0.0, np.nan)


def _right_end(integrand: Callable[[Array, Array], Array], some: Array, limit: Array) -> Array:
    """The s past which the integrand is negligible or unknown, or inf if there is none."""
    top, far = integrand(np.stack([np.zeros_like(limit), limit]), some)
    end, going = np.full(len(some), np.inf), np.arange(len(some))
    s = 0.0
    while len(going):
        s += 1.0 if s < 8 else 2.0
        value = integrand(np.minimum(s, limit[going])[None], some[going])[0]
        top[going] = np.fmax(top[going], value)
        # The far value shows up a heavy tail that lies under a light one.
        spent = ~(value > top[going] - NEGLIGIBLE) & ~(far[going] > top[going] - NEGLIGIBLE)
        end[going[spent]] = s
        going = going[~spent & (s < limit[going])]
    # Values far past the end are the costly ones, so the end is drawn back where it can be.
    light = np.flatnonzero(end < np.inf)
    for back in (0.5, 0.25, 0.125):
        value = integrand((end[light] - back)[None], some[light])[0]
        end[light] -= back * (value < top[light] - NEGLIGIBLE)
    return end


def _gaps_ignorable(values: Array) -> Array:
    """Whether every unknown value lies beside only negligible ones."""
    unknown = np.isnan(values)
    large = values > np.fmax.reduce(values) + _IGNORABLE
    return np.asarray(~((unknown[1:] & large[:-1]) | (unknown[:-1] & large[1:])).any(axis=0))
