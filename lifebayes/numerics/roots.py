"""Roots and peaks of many functions at once.

scipy's elementwise solvers drop finished elements from the array. The functions solved here close
over batches whose shape must stay whole, so these solvers keep it, all but
`invert_increasing`.
"""

from collections.abc import Callable

import numpy as np

from lifebayes.numerics.arrays import Array, column, pick
from lifebayes.numerics.stencil import MULTIPLES, first_difference

Function = Callable[[Array], Array]

_FARTHEST = 1e290  # a root beyond this is reported as infinite
_MOST_TURNS = 200  # bisection alone needs under 70
_BLIND_TURNS = 18  # tries at finding any known value, which reach about ±1000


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


def invert_increasing(
    function: Callable[[Array, Array], tuple[Array, Array]], targets: Array
) -> Array:
    """Where increasing functions reach their targets (n,): Newton's method inside a bracket.

    `function(x, some)` gives the values and slopes of the members `some` that are not finished.
    A step that leaves the bracket or fails to shrink gives way to bisection in asinh x, which
    crosses any range of floats quickly. The result is ±inf if a target is never reached, and NaN
    if it lies where the function is unknown.
    """
    roots = np.where(np.isinf(targets), targets, np.nan)
    edges = np.full(len(targets), np.nan)  # where a search was stopped by an unknown value
    some = np.flatnonzero(np.isfinite(targets))
    x, last_step = np.zeros(len(some)), np.full(len(some), np.inf)
    low, high = -last_step, last_step
    # The latest point with a known value, and whether each end of the bracket has none.
    known = known_miss = np.full(len(some), np.nan)
    blind_low = blind_high = np.zeros(len(some), dtype=bool)
    for turn in range(_MOST_TURNS):
        if not len(some):
            break
        value, slope = function(x, some)
        miss = value - targets[some]
        blind = np.isnan(miss)
        slope = np.where(np.isnan(slope), (miss - known_miss) / (x - known), slope)  # the secant
        known, known_miss = np.where(blind, known, x), np.where(blind, known_miss, miss)
        above, below = (miss > 0) | (blind & (x > known)), (miss < 0) | (blind & (x < known))
        high, blind_high = np.where(above, x, high), np.where(above, blind, blind_high)
        low, blind_low = np.where(below, x, low), np.where(below, blind, blind_low)

        step = np.where((slope > 0) & (slope < np.inf), -miss / slope, np.nan)
        stride = 1 + 3 * abs(x) + x * x / 16  # the longest step into the open
        bracketed = np.isfinite(high - low)
        shrinks = abs(step) < np.where(bracketed, 0.5, 0.9) * last_step
        newton = (x + step >= low) & (x + step <= high) & shrinks
        newton &= (abs(step) < 8 * stride) | (miss < 0) ^ (x > 0) | bracketed
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        middle = np.where(high - low < 1e-3 * abs(x), (low + high) / 2, middle)
        outward = np.clip(x - np.sign(miss) * stride, -_FARTHEST, _FARTHEST)
        # With no known value yet, look on alternate sides, ever further out.
        outward = np.where(np.isnan(known), (-1.5) ** turn, outward)
        following = np.where(newton, x + step, np.where(bracketed, middle, outward))

        # Newton's error is about the square of the miss.
        close = (miss == 0) | (np.isfinite(step) & (abs(miss) < 1e-8) & (abs(step) < 1e-7))
        pinched = high - low <= 1e-14 * abs(x) + 1e-300
        pinched |= (blind_low | blind_high) & (high - low < 1e-3)
        close |= newton & (abs(step) < 1e-14 * abs(x))
        endless = ~bracketed & ~blind & (abs(x) >= _FARTHEST)
        done = close | pinched | endless | (np.isnan(known) & (turn >= _BLIND_TURNS))
        last_step, previous, x = np.where(newton, abs(step), np.inf), x, following
        if done.any():
            root = np.where(pinched & ~blind_low & ~blind_high, previous, np.nan)
            root = np.where(close, previous + np.nan_to_num(step), root)
            roots[some[done]] = np.where(endless, np.inf * previous, root)[done]
            edges[some[done]] = np.where(blind_low, low, np.where(blind_high, high, np.nan))[done]
            state = (some, x, last_step, low, high, known, known_miss, blind_low, blind_high)
            some, x, last_step, low, high, known, known_miss, blind_low, blind_high = (
                each[~done] for each in state
            )
    # A function that is nearly a step is unknown only on the step itself, which is the root.
    if len(some := np.flatnonzero(np.isnan(roots) & np.isfinite(edges))):
        reach = 1e-6 * np.maximum(abs(edges[some]), 1.0)
        before, after = (function(edges[some] + by, some)[0] for by in (-reach, reach))
        roots[some] = np.where(
            (before < targets[some]) & (targets[some] < after), edges[some], np.nan
        )
    return roots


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
