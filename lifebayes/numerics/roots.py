"""Roots and peaks of many functions at once, with no derivatives.

A root is bracketed by strides that double, and then found by the method of Chandrupatla (1997), "A
new hybrid quadratic/bisection algorithm for finding the zero of a nonlinear function without using
derivatives". scipy's `find_root` is the same method, with five times the overhead. It also drops
finished lanes from the array, while the functions here close over batches that must stay whole.

For a function whose slope is known, or whose root may be anywhere, see `inversion.py`.
"""

from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import Array, column, pick
from lifebayes.numerics.stencil import MULTIPLES, first_difference

Function = Callable[[Array], Array]

_MOST_TURNS = 200  # bisection alone would shrink a bracket by 1e60
_ROUNDING = 2 * np.finfo(float).eps  # relative: a tolerance below this cannot be met
# In `peak`, the step of the differences as a share of the bracket. Their error goes as its fourth
# power, which moves the peak by about 1e-7 of the bracket. The tolerance is a share of that step.
_SLOPE_STEP, _PEAK_TOLERANCE = 1 / 40, 1e-8


def _chandrupatla(
    function: Function,
    ends: tuple[Array, Array],
    values: tuple[Array, Array],
    tolerance: Array | float,
) -> Array:
    """The root between two ends, at which the values are given; NaN if they have the same sign.

    As in the paper, a is the newest point, b the other end of the bracket, and c the point that was
    last dropped. The next point lies a fraction of the way from a to b.
    """
    a, b, fa, fb = np.broadcast_arrays(*ends, *values)
    bracketed = np.sign(fa) * np.sign(fb) <= 0
    active = bracketed & (fa != 0) & (fb != 0)
    fraction = np.full(a.shape, 0.5)
    for _ in range(_MOST_TURNS):
        if not active.any():
            break
        x = np.where(active, a + fraction * (b - a), a)
        fx = np.where(active, function(x), fa)
        same_side = np.sign(fx) == np.sign(fa)
        c, fc = np.where(same_side, a, b), np.where(same_side, fa, fb)
        b, fb = np.where(same_side, b, a), np.where(same_side, fb, fa)
        a, fa = x, fx
        least_fraction = (tolerance + _ROUNDING * np.abs(a)) / np.abs(b - a)
        active = active & (least_fraction < 0.5) & (fa != 0) & ~np.isnan(fa)
        # Inverse quadratic interpolation: Lagrange's formula for x as a function of f, at f = 0.
        weight_b = fa / (fb - fa) * fc / (fb - fc)
        weight_c = fa / (fc - fa) * fb / (fc - fb)
        interpolated = weight_b + weight_c * (c - a) / (b - a)
        # It is used only if that quadratic is monotone over the three points. Otherwise, bisect.
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        monotone = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
        fraction = np.where(monotone, interpolated, 0.5)
        fraction = np.clip(fraction, least_fraction, 1 - least_fraction)
    root = np.where(np.abs(fa) < np.abs(fb), a, b)
    return np.where(bracketed & ~np.isnan(fa), root, np.nan)


def solve_increasing(
    function: Function,
    guess: Array,
    step: Array | float = 1.0,
    tolerance: Array | float = 1e-13,
    doublings: int = 60,
) -> Array:
    """The root of an increasing function, to an absolute `tolerance`, sought outwards from a guess.

    It is ±inf if there is none within `step` × (2^doublings - 1), and NaN if a NaN is met.
    """
    f_near = function(guess)
    near = np.broadcast_to(guess, f_near.shape)
    stride = np.where(f_near > 0, -step, step)
    far, f_far = near, f_near
    for _ in range(doublings):
        short = np.sign(f_far) * stride < 0
        if not short.any():
            break
        near, f_near = np.where(short, far, near), np.where(short, f_far, f_near)
        far = np.where(short, far + stride, far)
        f_far = np.where(short, function(far), f_far)
        stride = 2 * stride
    root = _chandrupatla(function, (near, far), (f_near, f_far), tolerance)
    return np.where(np.sign(f_far) * stride < 0, np.inf * stride, root)


def peak(function: Function, candidates: Array) -> tuple[Array, Array]:
    """The highest point of a smooth function near the best of some sorted candidates (m, ...).

    Also returns -1 or +1 where the best candidate is the first or last, and 0 elsewhere. The search
    is for a root of the slope, which rounding disturbs far less than it does the values at a peak.
    """
    values = function(candidates)
    best, last = np.fmax(values, -np.inf).argmax(axis=0), len(candidates) - 1
    candidates = np.broadcast_to(candidates, values.shape)
    low, centre, high = (pick(candidates, np.clip(best + k, 0, last)) for k in (-1, 0, 1))
    step = (high - low) * _SLOPE_STEP

    def slope(x: Array) -> Array:
        return first_difference(function(x + step * column(MULTIPLES, x.ndim + 1)))

    root = _chandrupatla(slope, (low, high), (slope(low), slope(high)), _PEAK_TOLERANCE * step)
    edge = np.select([best == 0, best == last], [-1, 1], 0)
    return np.where(np.isnan(root) | (edge != 0), centre, root), edge
