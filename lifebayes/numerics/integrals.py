"""The two rules for integrals over time: an adaptive one, and a fixed one on panels.

`log_integral` finds ∫ g(w) dw from 0 to an end that may be infinite, for many falling functions g
at once. It changes the variable twice,

    1 / w = exp(-z) + 1 / end,        z = centre + width sinh s.

The first change spreads the range over the whole line: z is log w, or a logit if there is an end.
The second crowds the nodes where g falls, and makes the integrand die double exponentially on both
sides. The trapezoid rule in s then converges geometrically, even if g has an infinite slope at an
end (Takahasi and Mori, 1974; Trefethen and Weideman, SIAM Review, 2014).

scipy's `tanhsinh` is the same idea, but it replaces a NaN by a neighbouring value. Here NaN means
unknown, and an integral that depends on such a value must be unknown too.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss

from lifebayes.numerics.arrays import NEGLIGIBLE, Array, log1mexp, log_sum, softplus

LogIntegrand = Callable[[Array, Array], Array]
"""(places (nodes, m), the indices (m,) of their lanes) -> logs (nodes, m). Places rise by row."""

PANEL_NODES = 8
"""Of `gauss_panels`: twelve digits, if the integrand's log changes by up to 2 across a panel."""

# The first rule has enough nodes for an exponential g, and a kink inside the range needs the last.
_FIRST_INTERVALS, _MOST_HALVINGS = 64, 7
# The change in the log integral on halving the step. For a smooth g, the error left is about its
# square. At a kink it is about a third of the change, and the last rule is allowed more.
_CONVERGED, _TOLERATED = 1e-7, 1e-5
# An integral whose log is beyond this overflows anyway, so a rough value of the log serves.
_VAST = 1e4
# Unknown values count as 0 once the integrand has fallen to this share of its peak. A cdf in plain
# floats gives S only down to about 1e-9, so a much smaller share would leave it with no mean.
_LOG_IGNORABLE = np.log(1e-6)
# A finer rule may yet show that it has fallen so far. But if after this many halvings it is still
# above this share, the lane is given up, which saves time and changes no answer.
_HALVINGS_IF_UNKNOWN, _LOG_HOPELESS = 3, np.log(1e-3)
_NARROWEST = 1e-12  # of `width`; rounding can make the two marks coincide
_LEAST_LOG_G = -1e13  # keeps the range finite if g is 0 or unknown at the centre
_LAST_S = 60  # sinh s is then 6e25, so an integrand that has not died by here never does
_LANES_AT_ONCE = 1024  # bounds the memory; results do not depend on it


def gauss_panels(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights, panel after panel, of a Gauss-Legendre rule between each pair of edges."""
    nodes, weights = leggauss(PANEL_NODES)
    half_widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half_widths * (nodes + 1)).ravel(), (half_widths * weights).ravel()


def log_integral(log_g: LogIntegrand, log_end: Array, marks: Array) -> Array:
    """log ∫ g(w) dw from 0 to exp(log_end), for each of n lanes; NaN where it does not settle.

    Args:
        log_g: log g as a function of log w. g must not rise, and is at most 1.
        log_end: (n,), and +inf for an endless range. The integral must be finite.
        marks: (2, n), values of log w. The first is near the peak of w g(w), or past the end, and
            by the second g has fallen markedly. They affect only how soon the rule converges.
    """
    centre, width = _centre_and_width(marks, log_end)

    def log_integrand(s: Array, lanes: Array) -> Array:
        """log(g dw/ds), where dw/dz = exp(z) (1 - w / end)²."""
        z = centre[lanes] + width[lanes] * np.sinh(s)
        log_left = _log_share_left(z, log_end[lanes])
        return np.asarray(
            log_g(z + log_left, lanes) + z + 2 * log_left + np.log(width[lanes] * np.cosh(s))
        )

    result = np.where(log_end == -np.inf, -np.inf, np.nan)
    usable = np.flatnonzero(np.isfinite(centre) & (log_end > -np.inf))
    for first in range(0, len(usable), _LANES_AT_ONCE):
        lanes = usable[first : first + _LANES_AT_ONCE]
        middle, end = centre[lanes], log_end[lanes]
        # As g falls, the whole is at least w g(w) at the centre. As g ≤ 1, the part before a point
        # is at most exp(z), and the part after it at most end² exp(-z).
        log_w = middle + _log_share_left(middle, end)
        log_least = log_w + np.fmax(log_g(log_w[None], lanes)[0], _LEAST_LOG_G)
        low = np.arcsinh((log_least - NEGLIGIBLE - middle) / width[lanes])
        high = np.arcsinh((np.maximum(end, middle) + NEGLIGIBLE - middle) / width[lanes])
        if (endless := end == np.inf).any():
            high[endless] = _where_it_dies(log_integrand, lanes[endless])
        result[lanes] = _trapezoids(log_integrand, low, high, lanes)
    return result


def _log_share_left(z: Array, log_end: Array) -> Array | float:
    """log(1 - w / end), which is also log w - z."""
    return -softplus(z - log_end) if (log_end < np.inf).any() else 0.0


def _centre_and_width(marks: Array, log_end: Array) -> tuple[Array, Array]:
    """In z: the first mark, and its distance from the second if that is under 1.

    Near an end, dw/dz is a logistic density about z = log end. That is then the centre, unless g
    falls more sharply still, and soon enough to matter.
    """
    marks = np.minimum(marks, log_end)
    first, second = marks - log1mexp(log_end - marks)
    sharp = (second - first < 1) & (first < log_end + NEGLIGIBLE)
    centre = np.where(sharp, first, np.minimum(first, log_end))
    return centre, np.where(sharp, np.maximum(second - first, _NARROWEST), 1.0)


def _where_it_dies(log_integrand: LogIntegrand, lanes: Array) -> Array:
    """The s > 0 past which the integrand is negligible beside its peak, or unknown."""
    s, going = np.zeros(len(lanes)), np.arange(len(lanes))
    peak = log_integrand(s[None], lanes)[0]
    while len(going):
        s[going] += 1.0
        value = log_integrand(s[None, going], lanes[going])[0]
        peak[going] = np.fmax(peak[going], value)
        going = going[(value > peak[going] - NEGLIGIBLE) & (s[going] < _LAST_S)]
    # Bisect the last step. Values far out in a tail are the costliest, and nodes there are wasted.
    for back in (0.5, 0.25, 0.125):
        dead = log_integrand(s[None] - back, lanes)[0] < peak - NEGLIGIBLE
        s[dead] -= back
    return s


def _trapezoids(log_integrand: LogIntegrand, low: Array, high: Array, lanes: Array) -> Array:
    """The log of the trapezoid rule from low to high. Each lane's step halves until it settles."""
    result, going = np.full(len(lanes), np.nan), np.arange(len(lanes))
    values = log_integrand(np.linspace(low, high, _FIRST_INTERVALS + 1), lanes)
    for halving in range(_MOST_HALVINGS + 1):
        terms = np.fmax(values, -np.inf)  # unknown values count as 0
        log_step = np.log((high - low) / (len(values) - 1))
        fine, coarse = log_sum(terms) + log_step, log_sum(terms[::2]) + log_step + np.log(2)
        last = halving == _MOST_HALVINGS
        allowed = (_TOLERATED if last else _CONVERGED) * np.fmax(abs(fine) / _VAST, 1.0)
        beside_unknown = _log_share_beside_unknown(values)
        done = (abs(fine - coarse) < allowed) & (beside_unknown < _LOG_IGNORABLE)
        if last:
            done |= fine > _VAST
        result[going[done]] = fine[done]
        if halving >= _HALVINGS_IF_UNKNOWN:
            done |= ~(beside_unknown < _LOG_HOPELESS)
        if last or done.all():
            break
        going, low, high = going[~done], low[~done], high[~done]
        finer = np.empty((2 * len(values) - 1, len(going)))
        finer[::2] = values[:, ~done]
        finer[1::2] = log_integrand(np.linspace(low, high, len(finer))[1::2], lanes[going])
        values = finer
    return result


def _log_share_beside_unknown(values: Array) -> Array:
    """For each lane, the greatest value that lies next to an unknown one, relative to the peak."""
    unknown = np.isnan(values)
    if not unknown.any():
        return np.full(values.shape[1], -np.inf)
    neighbours = np.where(unknown[1:] != unknown[:-1], np.fmax(values[1:], values[:-1]), -np.inf)
    return np.asarray(neighbours.max(axis=0) - np.fmax.reduce(values))
