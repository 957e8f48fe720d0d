"""The regularised incomplete gamma and beta functions in logs, accurate however far in a tail.

P(a, t) and Q = 1 - P are the two tails of a standard gamma, and I(x; a, b) is the cdf of a beta.
scipy gives them until they underflow. Past that, a tail is the density times a continued fraction,
which converges quickly so far out. The fractions are those of the NIST Digital Library of
Mathematical Functions (DLMF), §8.9 and 8.17.22. All arguments broadcast together.
"""

import numpy as np
from scipy import special

from lifebayes.numerics.arrays import Array, log1mexp, mirror

UNDERFLOW = 1e-280
"""A tail below this is near enough to the least float for scipy to lose digits of it."""
LOG_ROOT_2PI = float(np.log(2 * np.pi) / 2)

_TERMS = 20  # of a continued fraction; where a tail underflows, this many give full accuracy
_LARGE_SHAPE = 50.0  # past this, three terms of Stirling's series err by under 1e-15
# Below this shape, 1 + a has lost so much of a that two terms of a series in a are more accurate.
_SMALL_SHAPE = 1e-6
# Below this log shape, Q is proportional to the shape, which itself may underflow.
_LOG_TINY_SHAPE = -200.0
# Up to these, 1 - P and 1 - I keep 13 digits, and scipy's own upper tails cost far more.
_GAMMA_UPPER_TAIL, _BETA_UPPER_TAIL = 0.99, 0.9
_SMALL_BETA_SHAPE = 1e-8  # below this, log(a B(a, b)) is more accurate from its series in a
_LOG_LARGEST_BETA_SHAPE = 345.0  # 1e150, so that a product of two shapes is still a float
_LEAST_BETA_X = 1e-9  # the fraction for 1 - I takes 1 - x, which keeps too little of a smaller x


def stirling_error(a: Array) -> Array:
    """log Γ(a) less Stirling's formula (a - 1/2) log a - a + log √(2π). See DLMF 5.11.1."""
    inverse = 1 / a
    series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    direct = special.gammaln(a) - (a - 0.5) * np.log(a) + a - LOG_ROOT_2PI
    return np.asarray(np.where(a > _LARGE_SHAPE, series, direct))


def log_gamma_density(log_shape: Array, z: Array) -> Array:
    """The log density of z = log t under a standard gamma: a z - exp(z) - log Γ(a).

    For a large shape those terms cancel. With d = z - log a and Stirling's formula, it is then
    a (d - expm1 d) + log √(a / 2π) less Stirling's error.
    """
    a = np.exp(log_shape)
    plain = a * z - np.exp(z) + (log_shape - special.gammaln(1 + a))
    if not (large := a > _LARGE_SHAPE).any():
        return np.asarray(plain)
    d = z - log_shape
    about_mode = a * (d - np.expm1(d)) + (log_shape / 2 - LOG_ROOT_2PI - stirling_error(a))
    return np.asarray(np.where(large, about_mode, plain))


def right_tail_ratio(a: Array, time: Array) -> Array:
    """t f(t) / Q(a, t), which is t h(t), far in the right tail. By Legendre's fraction, it is

    t + 1 - a + 1 (a - 1) / (t + 3 - a + 2 (a - 2) / (t + 5 - a + ...)).
    """
    fraction = np.zeros_like(time)
    for j in range(_TERMS, 0, -1):
        fraction = j * (a - j) / (time - a + 2 * j + 1 + fraction)
    return np.asarray(time + 1 - a + fraction)


def left_tail_ratio(a: Array, time: Array) -> Array:
    """t f(t) / P(a, t), far in the left tail. It is

    a - a t / (a + 1 + t / (a + 2 - (a + 1) t / (a + 3 + 2 t / (a + 4 - ...)))).
    """
    fraction = a + 2 * _TERMS
    for j in range(_TERMS - 1, -1, -1):
        fraction = a + 2 * j - (a + j) * time / (a + 2 * j + 1 + (j + 1) * time / fraction)
    return fraction


def log_gamma_cumulative(log_shape: Array, z: Array) -> Array:
    """log(-log Q(a, exp(z))), the log cumulative hazard of a standard gamma."""
    # A tiny shape is raised to a workable one, and Q is afterwards scaled down by as much.
    log_shrink = np.minimum(log_shape - _LOG_TINY_SHAPE, 0.0)
    a, time = np.exp(log_shape - log_shrink), np.exp(z)
    # Well past the mean Q is sure to be wanted, so scipy is spared the work of finding P.
    late = time > a + 2 * np.sqrt(a) + 2
    lower = np.where(late, 1.0, special.gammainc(a, np.where(late, 0.0, time)))
    y = np.asarray(np.log(-np.log1p(-lower)))
    left = (lower < UNDERFLOW) | (time < UNDERFLOW)
    right = ~left & ~(lower < _GAMMA_UPPER_TAIL)
    for tail, formula in ((left, _in_left_tail), (right, _in_right_tail)):
        if tail.any():
            y[tail] = formula(*(each[tail] for each in np.broadcast_arrays(a, z, log_shrink)))
    return y


def _in_left_tail(a: Array, z: Array, log_shrink: Array) -> Array:
    """log H where P or t underflows. For such a t, P = t^a / Γ(1 + a), which need not be small."""
    time = np.exp(z)
    by_fraction = log_gamma_density(np.log(a), z) - np.log(left_tail_ratio(a, time))
    series = a * (np.pi**2 / 12 * a - np.euler_gamma)
    log_factorial = np.where(a < _SMALL_SHAPE, series, special.gammaln(1 + a))
    log_lower = np.where(time < UNDERFLOW, a * z - log_factorial, by_fraction)
    return mirror(np.log(-log_lower) + log_shrink)


def _in_right_tail(a: Array, z: Array, log_shrink: Array) -> Array:
    """log H from Q itself or, where that underflows, from H = log h - log f."""
    time = np.exp(z)
    cumulative = -np.log(special.gammaincc(a, time))
    if (far := cumulative > -np.log(UNDERFLOW)).any():
        log_hazard = np.log(right_tail_ratio(a[far], time[far]))
        cumulative[far] = log_hazard - log_gamma_density(np.log(a[far]), z[far])
    # Where t overflows, H is t to rounding, unless the shape is nearly as large.
    return np.where((time == np.inf) & (a < 1 / UNDERFLOW), z, np.log(cumulative - log_shrink))


def _log_beta_tail(a: Array, b: Array, log_x: Array, log_rest: Array) -> Array:
    """log I(x; a, b) for x well below the mean, given the logs of x and 1 - x.

    I = x^a (1 - x)^b / (a B(a, b)) / (1 + d1 / (1 + d2 / (1 + ...))), with the d of DLMF 8.17.23.
    """
    x, fraction = np.exp(log_x), np.ones_like(a)
    for m in range(_TERMS, -1, -1):
        even = (m + 1) * (b - m - 1) / (a + 2 * m + 1) * x / (a + 2 * m + 2)
        odd = -(a + m) / (a + 2 * m) * (a + b + m) * x / (a + 2 * m + 1)
        fraction = 1 + odd / (1 + even / fraction)
    # log(a B(a, b)) tends to 0 with a, and its two terms would cancel.
    series = np.log1p(a / b) - a * (np.euler_gamma + special.digamma(b + 1))
    constant = np.where(a < _SMALL_BETA_SHAPE, series, np.log(a) + special.betaln(a, b))
    return np.asarray(a * log_x + b * log_rest - constant - np.log(fraction))


def log_betainc(log_a: Array, log_b: Array, log_x: Array) -> tuple[Array, Array]:
    """The logs of I(x; a, b) and of 1 - I, for x up to 1/2; NaN where they cannot be found."""
    a, b = (
        np.where(abs(each) < _LOG_LARGEST_BETA_SHAPE, np.exp(each), np.nan)
        for each in (log_a, log_b)
    )
    a, b, log_x = np.broadcast_arrays(a, b, np.atleast_1d(log_x))
    x = np.exp(log_x)
    value = special.betainc(a, b, x)
    lower, upper = np.log(value), np.log1p(-value)
    late = value > _BETA_UPPER_TAIL
    upper[late] = np.log(special.betaincc(a[late], b[late], x[late]))
    lower[late] = log1mexp(-upper[late])
    if (far := (value < UNDERFLOW) | (x < UNDERFLOW)).any():
        lower[far] = _log_beta_tail(a[far], b[far], log_x[far], np.log1p(-x[far]))
        upper[far] = log1mexp(-lower[far])
    if (far := (upper < np.log(UNDERFLOW)) & (x >= UNDERFLOW)).any():
        tail = _log_beta_tail(b[far], a[far], np.log1p(-x[far]), log_x[far])  # 1 - I(x; a, b)
        upper[far] = np.where(x[far] > _LEAST_BETA_X, tail, np.nan)
    return lower, upper
