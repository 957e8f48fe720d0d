"""The mean of min(T, end), which is ∫ S dt from 0 to the end, from log H and its inverse.

This module finds out whether the integral is finite and where its mass lies, and leaves the sum to
`log_integral`. S must be smooth inside the range; `remaining.log_time_lived` splits it at kinks.
"""

from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import Array, Point, take_point
from lifebayes.numerics.integrals import log_integral

LawFunction = Callable[[Array, Point], Array]

FOREVER = 1e9
"""A log time by which every unit that can fail has done so. A tail S = t^-a is taken to have an
infinite integral if t S(t) is not yet falling there, which misjudges only 0 < a - 1 < 2e-9."""
# A cdf in plain floats gives H down to 1e-5 at least, so an H that it does not give is smaller.
_EARLY = 1e-4
_LAST_LEVEL = 30  # of log H, in the search for the peak of t S(t); S is exp(-1e13) there


def log_survival_integral(
    log_cumulative: LawFunction, log_time: LawFunction, u: Point, log_end: Array | float = np.inf
) -> Array:
    """log ∫ S dt from 0 to exp(log_end), for flat parameters (n,).

    It is +inf where the integral diverges, and NaN where S is not known well enough.
    """
    log_end = np.broadcast_to(log_end, next(iter(u.values())).shape)
    result = np.full(log_end.shape, np.inf)
    finite = np.asarray(log_end < np.inf)
    if not finite.all():
        finite[~finite] = ~_diverges(log_cumulative, take_point(u, ~finite))
    if not finite.any():
        return result
    u, log_end = take_point(u, finite), log_end[finite]

    def log_survival(x: Array, lanes: Array) -> Array:
        cumulative = np.exp(log_cumulative(x, take_point(u, lanes)))
        if (unknown := np.isnan(cumulative)).any():
            # H rises, so it is all but 0 before any time at which it is known to be tiny.
            least_later = np.fmin.accumulate(cumulative[::-1])[::-1]
            cumulative[unknown & (least_later < _EARLY)] = 0.0
        return np.asarray(-cumulative)

    result[finite] = log_integral(log_survival, log_end, _marks(log_time, u, log_end))
    return result


def _diverges(log_cumulative: LawFunction, u: Point) -> Array:
    """Whether t S(t) fails to fall by a factor of e between two very late times."""
    x = np.array([[FOREVER / 2], [FOREVER]])
    nearer, farther = x - np.exp(log_cumulative(x, u))
    return np.asarray(farther > nearer - 1)


def _marks(log_time: LawFunction, u: Point, log_end: Array) -> Array:
    """(2, n): of the log times at which H = 1, e, e², ..., the peak of t S(t) and the next.

    The first is the peak unless the tail is long, as a Weibull's is when its shape is small.
    """
    here, following = np.minimum(log_time(np.array([[0.0], [1.0]]), u), log_end)
    going = np.arange(len(log_end))
    for level in range(1, _LAST_LEVEL):
        fall = np.exp(level) - np.exp(level - 1)  # of log S, from here to the following time
        rising = following[going] - here[going] > fall
        going = going[rising | (here[going] == -np.inf)]
        if not len(going):
            break
        here[going] = following[going]
        later = log_time(np.array(level + 1.0), take_point(u, going))
        following[going] = np.minimum(later, log_end[going])
    return np.array([here, following])
