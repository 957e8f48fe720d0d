"""Roots and peaks of many functions at once.

scipy's elementwise solvers drop finished elements from the array. The functions solved here close
over batches whose shape must stay whole, so these solvers keep it.
"""

from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import Array, column, pick
from lifebayes.numerics.stencil import MULTIPLES, first_difference

Function = Callable[[Array], Array]


def solve(
    function: Function,
    low: Array,
    high: Array,
    tolerance: Array | float = 1e-13,
    ends: tuple[Array, Array] | None = None,
) -> Array:
    """Chandrupatla's method. Lanes whose ends do not bracket a root give NaN."""
    f_low, f_high = ends or (function(low), function(high))
    a, b, fa, fb = np.broadcast_arrays(low, high, f_low, f_high)
    bracketed = np.sign(fa) * np.sign(fb) <= 0
    active = bracketed & (fa != 0) & (fb != 0)
    fraction = np.full(a.shape, 0.5)
    for _ in range(200):
        if not active.any():
            break
        x = np.where(active, a + fraction * (b - a), a)
        fx = np.where(active, function(x), fa)
        same = np.sign(fx) == np.sign(fa)
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        b, fb = np.where(same, b, a), np.where(same, fb, fa)
        a, fa = x, fx
        least = (tolerance + 4e-16 * np.abs(a)) / np.abs(b - a)
        active = active & (least < 0.5) & (fa != 0) & ~np.isnan(fa)
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        quadratic = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (
            fc - fb
        )
        smooth = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
        fraction = np.clip(np.where(smooth, quadratic, 0.5), least, 1 - least)
    root = np.where(np.abs(fa) < np.abs(fb), a, b)
    return np.where(bracketed & ~np.isnan(fa), root, np.nan)


def solve_increasing(
    function: Function,
    guess: Array,
    step: Array | float = 1.0,
    tolerance: Array | float = 1e-13,
    doublings: int = 60,
) -> Array:
    """The root of an increasing function, sought outwards from a guess; ±inf if none is met."""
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
    root = solve(function, near, far, tolerance, (f_near, f_far))
    return np.where(np.sign(f_far) * stride < 0, np.inf * stride, root)


def peak(function: Function, candidates: Array) -> tuple[Array, Array]:
    """The highest point of a smooth function near the best of some sorted candidates.

    Also returns -1 or +1 where the best candidate is the first or last. The search is for a
    root of the slope, which rounding disturbs far less than it does the values near a peak.
    """
    values = function(candidates)
    best = np.where(np.isnan(values), -np.inf, values).argmax(axis=0)
    last = len(candidates) - 1
    candidates = np.broadcast_to(candidates, values.shape)
    centre = pick(candidates, best)
    low, high = (
        pick(candidates, np.maximum(best - 1, 0)),
        pick(candidates, np.minimum(best + 1, last)),
    )
    step = (high - low) / 40

    def slope(x: Array) -> Array:
        return first_difference(function(x + step * column(MULTIPLES, x.ndim + 1)))

    root = solve(slope, low, high, 1e-8 * step)
    edge = (best == last).astype(int) - (best == 0)
    return np.where(np.isnan(root) | (edge != 0), centre, root), edge
