"""Where each of many increasing functions reaches its target: Newton's method inside a bracket.

Each evaluation narrows a bracket of the root. Newton's step is taken if it stays inside and is
shrinking. Otherwise the bracket is bisected or, while one end is still open, the search strides
outwards. This is the safeguarded Newton method of Press et al., "Numerical Recipes", §9.4, with two
additions. It covers the whole range of floats, because a log quantile can be as large as 1e200.
And it allows a function to be *unknown* (NaN) in its tails, as a user's formula may be.

For a function with no slope at hand and a root near a good guess, see `roots.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lifebayes.numerics.arrays import Array

ValueAndSlope = Callable[[Array, Array], tuple[Array, Array]]
"""(x, the lanes that x belongs to) -> values and slopes. A NaN slope is replaced by a secant's."""

_NEAR = 1e-8  # after a miss this small, one more Newton step leaves only rounding error
_FARTHEST = 1e290  # a root beyond this is reported as infinite
_MOST_TURNS = 200  # bisection alone needs under 80
# Where a first known value is sought, turn by turn: on alternate sides, out to about ±1000, which
# is past the log of any float.
_PROBES = (-1.5) ** np.arange(18)
# The relative and absolute widths of a bracket that cannot usefully shrink.
_RESOLUTION, _LEAST_WIDTH = 1e-14, 1e-17
_UNKNOWN_WIDTH = 1e-3  # how closely the edge of an unknown region is sought
_ACROSS = 1e-6  # the relative distance at which to look for known values on both sides of a jump


@dataclass
class _Search:
    """The lanes that are not finished. All arrays are (lanes,)."""

    lanes: Array
    x: Array
    low: Array
    high: Array
    """The bracket, which is open (±inf) at first."""
    low_unknown: Array
    high_unknown: Array
    """Whether the function is unknown at that end."""
    known_x: Array
    known_miss: Array
    """The latest point at which it is known, and its value there less the target."""
    last_step: Array
    """The length of the last step, if that was Newton's, and otherwise inf."""

    @classmethod
    def begin(cls, lanes: Array, x: Array) -> "_Search":
        def filled(value: float) -> Array:
            return np.full(len(lanes), value)

        bracket = filled(-np.inf), filled(np.inf), filled(False), filled(False)
        return cls(lanes, x, *bracket, filled(np.nan), filled(np.nan), filled(np.inf))

    def keep(self, going: Array) -> "_Search":
        return _Search(**{name: each[going] for name, each in vars(self).items()})

    def newton_step(self, miss: Array, slope: Array) -> Array:
        """NaN where the slope is of no use."""
        secant = (miss - self.known_miss) / (self.x - self.known_x)
        slope = np.where(np.isnan(slope), secant, slope)
        return np.where((slope > 0) & (slope < np.inf), -miss / slope, np.nan)

    def narrow(self, miss: Array) -> None:
        """Move one end of each bracket to x. An unknown value is taken to lie beyond the root."""
        unknown = np.isnan(miss)
        above = (miss > 0) | (unknown & (self.x > self.known_x))
        below = (miss < 0) | (unknown & (self.x < self.known_x))
        self.high[above], self.high_unknown[above] = self.x[above], unknown[above]
        self.low[below], self.low_unknown[below] = self.x[below], unknown[below]
        self.known_x = np.where(unknown, self.known_x, self.x)
        self.known_miss = np.where(unknown, self.known_miss, miss)

    def advance(self, miss: Array, step: Array, turn: int) -> None:
        """Move x by Newton's step, to the middle of the bracket, or outwards."""
        x, low, high = self.x, self.low, self.high
        bracketed = np.isfinite(high - low)
        # Strides quadruple |x| and, past 50 or so, square it: any float is a dozen strides away.
        stride = 1 + 3 * abs(x) + x * x / 16
        # A step too short to matter is lengthened, so that it closes the bracket on the root.
        step = np.copysign(np.maximum(abs(step), _RESOLUTION / 2 * abs(x)), step)
        # Newton's method must do as well as bisection would, or with no bracket, make some progress
        # and not leap far past a stride. These factors affect only the number of turns.
        newton = (x + step > low) & (x + step < high)
        newton &= abs(step) < np.where(bracketed, 0.5, 0.9) * self.last_step
        newton &= bracketed | (abs(step) < 8 * stride)
        self.x, self.last_step = x + step, np.where(newton, abs(step), np.inf)
        if newton.all():
            return
        # A bracket that spans many orders of magnitude is bisected in asinh x.
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        middle = np.where(high - low < abs(x), (low + high) / 2, middle)
        outward = np.clip(x - np.sign(miss) * stride, -_FARTHEST, _FARTHEST)
        outward = np.where(np.isnan(self.known_x), _PROBES[turn % len(_PROBES)], outward)
        self.x = np.where(newton, self.x, np.where(bracketed, middle, outward))


def invert_increasing(
    function: ValueAndSlope, targets: Array, start: Array, tolerance: float = _NEAR
) -> Array:
    """The x (n,) at which each function reaches its target (n,), sought from `start` (n,).

    A lane ends when it misses by less than `tolerance`. It then takes one more Newton step with no
    evaluation, which leaves an error of about the square of that. The result is ±inf if a target is
    never reached, and NaN if it lies where the function is unknown.
    """
    roots = np.where(np.isinf(targets), targets, np.nan)
    edges = np.full(len(targets), np.nan)  # where a search was stopped by an unknown value
    lanes = np.flatnonzero(np.isfinite(targets))
    search = _Search.begin(lanes, start[lanes])
    for turn in range(_MOST_TURNS):
        if not len(search.lanes):
            break
        x, lanes = search.x, search.lanes
        value, slope = function(x, lanes)
        miss = value - targets[lanes]
        step = search.newton_step(miss, slope)
        search.narrow(miss)

        # On a plateau a small miss can still be far from the root, so the step must be small too.
        short_step = abs(step) < 10 * tolerance * (1 + abs(x))
        close = (miss == 0) | ((abs(miss) < tolerance) & short_step)
        width, at_edge = search.high - search.low, search.low_unknown | search.high_unknown
        pinched = width <= _RESOLUTION * abs(x) + np.where(at_edge, _UNKNOWN_WIDTH, _LEAST_WIDTH)
        endless = (width == np.inf) & (abs(x) >= _FARTHEST) & ~np.isnan(miss)
        never_known = np.isnan(search.known_x) & (turn == len(_PROBES))
        search.advance(miss, step, turn)
        if (done := close | pinched | endless | never_known).any():
            roots[lanes[pinched & ~at_edge]] = x[pinched & ~at_edge]
            roots[lanes[endless]] = np.inf * x[endless]
            roots[lanes[close]] = (x + np.where(miss == 0, 0.0, step))[close]
            edges[lanes[pinched]] = np.where(search.low_unknown, search.low, search.high)[pinched]
            search = search.keep(~done)
    # A function that is nearly a jump may be unknown only on the jump itself, which is the root.
    if len(lanes := np.flatnonzero(np.isnan(roots) & np.isfinite(edges))):
        x, target = edges[lanes], targets[lanes]
        before, after = (function(x + by * (1 + abs(x)), lanes)[0] for by in (-_ACROSS, _ACROSS))
        roots[lanes] = np.where((before < target) & (target < after), x, np.nan)
    return roots


def invert_whole(
    function: Callable[[Array], tuple[Array, Array]],
    targets: Array | float,
    start: Array,
    stride: Array | float,
    tolerance: float,
) -> Array:
    """`invert_increasing`, for a function that must be given a whole array of the start's shape.

    `stride` is a moderate move in x for each lane. A start that is not finite is returned as it is.
    """
    origin, unit = start.ravel(), np.broadcast_to(stride, start.shape).ravel()
    x = origin.copy()  # a finished lane stays where it was last evaluated

    def in_strides(moves: Array, lanes: Array) -> tuple[Array, Array]:
        x[lanes] = origin[lanes] + unit[lanes] * moves
        value, slope = function(x.reshape(start.shape))
        return value.ravel()[lanes], slope.ravel()[lanes] * unit[lanes]

    sought = np.where(np.isfinite(start), targets, np.nan).ravel()
    moves = invert_increasing(in_strides, sought, np.zeros(start.size), tolerance)
    return np.where(np.isfinite(start), (origin + unit * moves).reshape(start.shape), start)
