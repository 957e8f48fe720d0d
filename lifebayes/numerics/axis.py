"""One axis of quadrature, for many integrands (lanes) at once.

The rule is the trapezoid in s = asinh((x - c1) / a1) + asinh((x - c2) / a2). For a smooth integrand
its error falls geometrically with the step (Trefethen and Weideman, 2014). Nodes are dense within
a1 of the focus c1 and within a2 of c2, and thin out geometrically from there. Two foci suit a peak
with a skewed tail, a peak with a far cliff, and a plateau between two cliffs.

`scan` finds the foci and the ends on a few nodes, and `lay` then places any number of them.
Arrays have the nodes along their first axis and the lanes along the rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, column, log_sum, pick

# A node's *depth* is how far the log of its mass lies below the heaviest node's.
SPENT = 32.0  # the depth at which a tail ends: 1e-14, which leaves room for growing integrands
SCAN_NODES = 15
SENTINELS = 3  # far nodes on each side, which show whether an integral is infinite
UNSEEN = 1000.0  # below this depth not even a level tail counts

_FIRST_SPAN = 11.0  # guessed widths on each side; a normal density is spent at 8
_LONG_SPAN = 22.0  # for a longer scan, which can afford to cover a skewed tail at once
_FOCUS_WIDTH = 3.0  # in widths of the feature there, as gave the least error on gamma densities
_DEPTH_ALLOWANCE = 10.0  # a feature this much deeper may be resolved e times more coarsely
_RESOLVED = 1.5  # steps of this many feature widths give a normal integral to 3e-4
_WORTH_A_PASS = 0.7  # the factor by which another pass must shorten the worst step
_FAINT = 12.0  # the depth past which a sentinel's mass does not disturb the scan's integral
_REACH = 25.0  # of the last sentinel, in natural units; past e^25 rounding swamps a shape's effect
_LEVEL = 1e-3  # a smaller fall between the last two sentinels is no fall
_NO_DIGITS = 1e9  # a log integrand of this size cannot show so small a fall
_GENTLE = 0.05  # a slope that a vague proper prior can have for thousands of units
_CLIFF = 10 * SPENT  # a fall to this depth within one step cannot be interpolated
_OVERSHOOT, _WIDENING = 1.3, 4.0  # an extrapolated end's margin, and its limit in spans a pass
_LONG_AXIS = 9.0  # the range of asinh(x / feature) past which a focus is narrower than its feature
_PASSES = 14

Lines = Callable[[Array, Array | None], Array]
"""(nodes, the flat indices of their lanes or None for all) -> the log integrand."""


class Guess(NamedTuple):
    """Where an integrand may peak, its width there, and the coordinate's natural unit."""

    centre: Array
    width: Array
    unit: Array
    farthest: Array | float = 70.0
    """An integrand that still rises this far from the centre has no peak."""


class Layout(NamedTuple):
    """The foci c1 and c2, their widths a1 and a2, and the ends of the axis."""

    focus: Array
    width: Array
    other_focus: Array
    other_width: Array
    low: Array
    high: Array

    def take(self, lanes: Array) -> "Layout":
        return Layout(*(each[..., lanes] for each in self))

    def stretch(self, x: Array) -> Array:
        return np.asarray(
            np.arcsinh((x - self.focus) / self.width)
            + np.arcsinh((x - self.other_focus) / self.other_width)
        )

    def step_at(self, x: Array, size: int) -> Array:
        slope = 1 / np.hypot(self.width, x - self.focus)
        slope += 1 / np.hypot(self.other_width, x - self.other_focus)
        return np.asarray((self.stretch(self.high) - self.stretch(self.low)) / (size - 1) / slope)


class Axis(NamedTuple):
    """Nodes, the logs of their weights, and the log integrand there (-inf where it is unknown)."""

    nodes: Array
    log_step: Array
    log_values: Array


class Scanned(NamedTuple):
    axis: Axis
    layout: Layout
    open: Array
    """-1 or +1 where the integral is infinite towards that end, else 0."""

    @property
    def log_integral(self) -> Array:
        total = log_sum(self.axis.log_values + self.axis.log_step)
        return np.where(self.open != 0, np.inf, total)


def lay(layout: Layout, size: int) -> tuple[Array, Array]:
    """Nodes evenly spaced in s, and their weights dx.

    With E = exp(asinh((x - c1) / a1)), k = a1 / a2 and δ = (c1 - c2) / a2, the map is the
    quadratic (exp(-s) + k) E² + 2δE - (exp(s) + k) = 0.
    """
    first, last = layout.stretch(layout.low), layout.stretch(layout.high)
    step = (last - first) / (size - 1)
    grown = np.exp(first + step * column(np.arange(size), first.ndim + 1))
    k = layout.width / layout.other_width
    delta = (layout.focus - layout.other_focus) / layout.other_width
    falling, rising = 1 / grown + k, grown + k
    root = np.sqrt(delta * delta + falling * rising) + np.abs(delta)
    e = np.where(delta < 0, root / falling, rising / root)
    inverse = 1 / e
    sinh = (e - inverse) / 2
    slope = 2 / (e + inverse) + k / np.sqrt(1 + (k * sinh + delta) ** 2)
    return layout.focus + layout.width * sinh, step * layout.width / slope


def _with_sentinels(layout: Layout, reach: Array, size: int, count: int) -> tuple[Array, Array]:
    """The scan's nodes and weights: a short rule, then sentinels at geometric distances."""
    nodes, step = np.empty((2, size + 2 * count, len(reach)))
    nodes[count:-count], step[count:-count] = lay(layout, size)
    middle, half = (layout.low + layout.high) / 2, (layout.high - layout.low) / 2
    ratio = np.maximum(reach / half, 2.5) ** (1 / SENTINELS)
    distance = half * ratio ** np.arange(1, count + 1)[:, None]
    nodes[count - 1 :: -1], nodes[-count:] = middle - distance, middle + distance
    step[count - 1 :: -1] = step[-count:] = distance * (1 - 1 / ratio)
    return nodes, step


def fails_to_fall(end: Array, before: Array, top: Array) -> Array:
    """Whether a tail is level or rising at its last sentinel, in a way rounding cannot explain."""
    return (
        (end > before - _LEVEL)
        & (end > top - UNSEEN)
        & ((np.abs(end) < _NO_DIGITS) | (end > before + 1e-6 * np.abs(end)))
    )


def _open_ends(axis: Axis, origin: Array, farthest: Array, faint: Array, proper: bool) -> Array:
    """By lane: the end (-1, +1) towards which the integral is infinite, or 0.

    A tail that rises to the scan's highest value may be the way to a peak, until it is `farthest`
    from the guess. In a `faint` lane, far below the others of its integral, it may be so at any
    distance, since there prior and likelihood can lie arbitrarily far apart. Under proper priors
    only a steep rise is divergence, and not even that while the lane is climbing out of nothing.
    """
    nodes, _, values = axis
    top, ends, befores = values.max(axis=0), values[[0, -1]], values[[1, -2]]
    befores = np.where(befores > -np.inf, befores, values[[2, -3]])  # rounding can leave a hole
    stays = fails_to_fall(ends, befores, top)
    if stays.any():
        near = faint | (np.abs(nodes[[0, -1]] - origin) < farthest)
        if proper:
            gaps = np.abs(nodes[[0, -1]] - nodes[[1, -2]])
            stays &= ~near & (ends > befores + _GENTLE * gaps) & (ends > -_NO_DIGITS)
        else:
            stays &= ~(near & (ends > befores + _LEVEL) & (ends == top))
    side = np.where(stays[1], 1, -1 * stays[0])
    if (infinite := top == np.inf).any():
        side = np.where(infinite, np.where(values.argmax(axis=0) > len(values) // 2, 1, -1), side)
    return side


def open_if_remote(scanned: Scanned, guess: Guess) -> Scanned:
    """An integrand that is highest beyond `farthest` rose until it lost its digits.

    One pass can leap from a rising tail to past that cliff, which then looks like a peak.
    """
    nodes, _, values = scanned.axis
    distance = pick(nodes, values.argmax(axis=0)) - guess.centre
    remote = (np.abs(distance) > guess.farthest) & (values.max(axis=0) > -_NO_DIGITS)
    return scanned._replace(open=np.where(remote, np.sign(distance).astype(int), scanned.open))


def _sharpness(axis: Axis, depth: Array) -> Array:
    """At the inner nodes: 1 / (the width of the integrand's feature there)², less at depth.

    The width is that of the normal density with the same second difference of its logarithm.
    """
    nodes = axis.nodes
    # Only the size of a fall to nothing is unknown, so it is cut to one that still shows a cliff.
    height = -np.minimum(depth, 3 * SPENT) - axis.log_step
    # A dip at one node is a zero of a smooth integrand, and needs no focus.
    height[1:-1] = np.maximum(height[1:-1], np.minimum(height[:-2], height[2:]))
    slopes = (height[1:] - height[:-1]) / (nodes[1:] - nodes[:-1])
    bend = 2 * np.abs(slopes[1:] - slopes[:-1]) / (nodes[2:] - nodes[:-2])
    inner = depth[1:-1]
    allowance = np.exp(np.minimum(inner, SPENT) * (-2 / _DEPTH_ALLOWANCE))
    return np.asarray(np.fmax(bend * allowance * (inner < SPENT), 0.0))


def _ends(nodes: Array, depth: Array) -> Array:
    """(2, lanes): where each tail is spent, just past the outermost node that is not."""
    last, lanes, alive = len(nodes) - 1, np.arange(nodes.shape[1]), depth < SPENT
    end = np.stack([alive.argmax(axis=0), last - alive[::-1].argmax(axis=0)])
    outwards = np.array([[-1], [1]])
    before, beyond = (np.minimum(np.maximum(end + way, 0), last) for way in (-outwards, outwards))
    place, here, there = nodes[end, lanes], depth[end, lanes], depth[beyond, lanes]
    gap = np.abs(nodes[beyond, lanes] - place)
    # log(1 + depth) is linear down a cliff like exp(-e^x), and errs outwards on gentler tails.
    between = gap * np.log((1 + SPENT) / (1 + here)) / np.log((1 + there) / (1 + here))
    # Where nothing lies beyond, or a cliff somewhere in the gap, the slope so far is carried on.
    slope = (here - depth[before, lanes]) / np.abs(place - nodes[before, lanes])
    onward = _OVERSHOOT * (SPENT - here) / np.fmax(slope, 0.0)
    onward = np.minimum(onward, np.where(gap > 0, gap, _WIDENING * (nodes[-1] - nodes[0])))
    return np.asarray(place + outwards * np.where((gap > 0) & (there < _CLIFF), between, onward))


def _fitted(nodes: Array, depth: Array, sharpness: Array) -> Layout:
    """One focus at the sharpest feature, and one at the feature that this serves worst."""
    low, high = _ends(nodes, depth)
    inner, span = nodes[1:-1], high - low

    def focus_at(index: Array) -> tuple[Array, Array]:
        focus = np.minimum(np.maximum(pick(inner, index), low), high)
        feature = np.minimum(1 / np.sqrt(pick(sharpness, index)), span / 4)
        # Long tails use up nodes, so the focus narrows until the step there is a feature's width.
        stretch = np.arcsinh((high - focus) / feature) + np.arcsinh((focus - low) / feature)
        width = feature * np.minimum(_FOCUS_WIDTH, (_LONG_AXIS / stretch) ** 2)
        return focus, np.maximum(width, 1e-16 * np.abs(focus))

    focus, width = focus_at(sharpness.argmax(axis=0))
    strain = sharpness * (1 + ((inner - focus) / width) ** 2)
    return Layout(focus, width, *focus_at(np.fmax(strain, 0.0).argmax(axis=0)), low, high)


def refitted(axis: Axis) -> Layout:
    """The layout that suits what a rule's own nodes showed, which is more than its scan saw."""
    mass = axis.log_values + axis.log_step
    depth = np.fmin(mass.max(axis=0) - mass, np.inf)
    return _fitted(axis.nodes, depth, _sharpness(axis, depth))


def _unsettled(axis: Axis, depth: Array, sharpness: Array, fit: Layout, size: int) -> Array:
    """Whether another pass is needed: mass lies at the sentinels, or the steps are too long."""
    count = (len(depth) - size) // 2
    sentinels = np.minimum(depth[:count], depth[: -count - 1 : -1])
    uncovered = (sentinels[0] < SPENT) | (sentinels.min(axis=0) < _FAINT)
    coarseness = (sharpness * np.exp(2 * axis.log_step[1:-1])).max(axis=0)
    coarse = coarseness > _RESOLVED**2
    if coarse.any():
        promised = (sharpness * fit.step_at(axis.nodes[1:-1], size) ** 2).max(axis=0)
        coarse &= promised < _WORTH_A_PASS**2 * coarseness
    # A lane narrower than the spacing of floats has been resolved as far as it can be.
    return np.asarray((uncovered | coarse) & (fit.high - fit.low > 1e-13 * np.abs(fit.focus)))


def _hidden_height(values: Array) -> Array:
    """How much higher than the best node a peak between it and its neighbours could be."""
    best = values.argmax(axis=0)
    beside = [pick(values, np.clip(best + k, 0, len(values) - 1)) for k in (-1, 1)]
    drops = pick(values, best) - np.stack(beside)
    height = np.where(np.isfinite(drops), drops, 0.0).max(axis=0)
    return np.where((best == 0) | (best == len(values) - 1), np.inf, height)


def scan(
    function: Lines, guess: Guess, proper: bool, tails: bool, size: int = SCAN_NODES
) -> Scanned:
    """Find the mass of exp(function): lay nodes, fit a layout to what they show, and repeat.

    The last axis of the guess is the batch. The lanes of one member are parts of one integral, so
    those far below the highest are left unresolved, and one infinite lane decides it. Without
    `tails` the integral is known to be finite, and only the layout is wanted.
    """
    shape = guess.centre.shape
    given = np.empty((4, *shape))
    given[0], given[1], given[2], given[3] = guess
    origin, width, unit, farthest = given.reshape(4, -1)
    width = np.minimum(np.maximum(width, 1e-13 * (1 + np.abs(origin))), 1e100)
    reach = _REACH * np.maximum(unit, 1.0)
    even, span = _FOCUS_WIDTH * width, (_FIRST_SPAN if size == SCAN_NODES else _LONG_SPAN) * width
    layout = Layout(origin, even, origin, even, origin - span, origin + span)
    lanes, batch = np.arange(len(origin)), shape[-1]
    heights, open_end = np.empty(len(lanes)), np.zeros(len(lanes), dtype=int)
    for attempt in range(_PASSES):
        nodes, step = _with_sentinels(layout, reach[lanes], size, SENTINELS if tails else 1)
        whole = len(lanes) == len(origin)
        values = function(nodes.reshape(-1, *shape), None) if whole else function(nodes, lanes)
        axis = Axis(nodes, np.log(step), np.fmax(values, -np.inf).reshape(nodes.shape))
        mass = axis.log_values + axis.log_step
        heights[lanes] = most = mass.max(axis=0)
        depth = np.fmin(most - mass, np.inf)
        sharpness = _sharpness(axis, depth)
        fit = _fitted(nodes, depth, sharpness)
        if not (usable := np.isfinite(most) & (fit.low < fit.high)).all():
            fit = Layout(*np.where(usable, fit, layout))
        if whole:
            kept = axis, fit
        else:
            for all_lanes, part in zip((*kept[0], *kept[1]), (*axis, *fit), strict=True):
                all_lanes[..., lanes] = part
        highest = heights.reshape(-1, batch).max(axis=0)[lanes % batch]
        if tails:
            faint = most < highest - UNSEEN
            open_end[lanes] = _open_ends(axis, origin[lanes], farthest[lanes], faint, proper)
        again = usable & _unsettled(axis, depth, sharpness, fit, size)
        if (lost := most < -_NO_DIGITS).any():  # there a level tail is only rounding
            ends, top = axis.log_values[[0, -1]], axis.log_values.max(axis=0)
            again &= ~(lost & ((ends == axis.log_values[[1, -2]]) & (ends == top)).any(axis=0))
        if again.any() and len(origin) > batch:
            seen = UNSEEN if tails else 2 * SPENT
            again &= most + _hidden_height(axis.log_values) > highest - seen
        if tails and again.any():
            again &= np.abs(open_end).reshape(-1, batch).max(axis=0)[lanes % batch] == 0
            if attempt == _PASSES - 1 and not proper:  # a tail that is never spent is endless
                side = np.where(depth[-1] < _FAINT, 1, -1 * (depth[0] < _FAINT))
                open_end[lanes] += side * (again & ~lost)
        if not again.any():
            break
        layout, lanes = fit.take(again), lanes[again]
    return Scanned(
        Axis(*(each.reshape(-1, *shape) for each in kept[0])),
        Layout(*(each.reshape(shape) for each in kept[1])),
        open_end.reshape(shape),
    )
