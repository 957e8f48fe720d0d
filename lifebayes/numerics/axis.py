"""The scan of one axis: where the mass of f lies, and whether ∫ f dx is finite.

A scan starts from a guess at the peak. Each pass lays a short rule of `numerics.trapezoid`, adds a
few *tail probes* far out on each side, and fits a new layout to the values of log f. A lane is
done when its probes hold no mass and its steps resolve its features. The integral is infinite if
f is level or rising at the outermost probes.

No finite set of probes can prove that, and far from the peak log f may be ruined by rounding.
`_infinite_end` therefore lists what is not taken for divergence. Arrays are (nodes, lanes), and
*mass* and *drop* mean what they do in `numerics.trapezoid`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, log_sum, pick
from lifebayes.numerics.trapezoid import (
    TAIL_DROP,
    WIDTH_IN_FEATURES,
    Axis,
    Layout,
    LayoutFit,
    fit_layout,
    lay,
)

# What a scan costs. These were found by trial, and a poor value takes more passes.
SCAN_NODES = 15
_FIRST_SPAN = 11.0  # guessed widths on each side, of which a normal density needs √(2 × 32) = 8
_LONG_SPAN = 22.0  # for a scan with more nodes, which can afford to cover a skewed tail at once
_RESOLVED = 1.5  # steps of 1.5 σ give a normal integral to 2 exp(-2π² / 1.5²) = 3e-4
_WORTH_A_PASS = 0.7  # a pass must promise to shorten the worst step by this factor
_PASSES = 14  # a pass can widen an axis about tenfold, so these cover any tail that ends

# Where it looks for divergence.
PROBES = 3  # on each side: two to compare, and one to spare
# The last probe's distance, in the coordinate's units. Nearer, a likelihood may not have levelled
# off yet. Much farther, a parameter of e^25 or more has an effect that rounding swamps.
_REACH = 25.0
_LEAST_REACH = 2.5  # in half spans of the rule, so that the probes lie well outside a wide one
# A probe's weight is so crude that it spoils the scan's sum unless its drop exceeds this.
_PROBE_DROP = 12.0

# What it takes for divergence.
_LEVEL = 1e-3  # a smaller fall in log f is none: a tail that nears a limit falls by about so much
_UNSEEN = 1000.0  # so far below the peak of log f, not even a level tail counts
NO_DIGITS = 1e9
"""A log f of this size is a sum of terms whose rounding errors can exceed _LEVEL."""
_CLEAR_RISE = 1e-6  # relative to such a log f, a rise that is no rounding error
_GENTLE = 0.05  # a slope of log f that a vague proper prior can keep up for thousands of units

Lines = Callable[[Array, Array | None], Array]
"""(nodes, the flat indices of their lanes or None for all) -> log f."""


class Guess(NamedTuple):
    """Where an integrand may peak, its width there, and the coordinate's natural unit."""

    centre: Array
    width: Array
    unit: Array
    farthest: Array | float = np.inf
    """An integrand that still rises this far from the centre has no peak."""


class Scanned(NamedTuple):
    """Each lane's last pass, and the layout fitted to it."""

    axis: Axis
    layout: Layout
    infinite_end: Array
    """-1 or +1 where the integral is infinite towards that end, else 0."""

    @property
    def log_integral(self) -> Array:
        total = log_sum(self.axis.log_values + self.axis.log_step)
        return np.where(self.infinite_end != 0, np.inf, total)


def scan(
    function: Lines, guess: Guess, proper: bool, tails: bool, size: int = SCAN_NODES
) -> Scanned:
    """Scan f = exp(function) in every lane, with `size` nodes besides the probes.

    The lanes have the shape (..., batch) of the guess. Those of one member are the inner integrals
    of one multiple integral, so a lane far below the others is left unresolved, and one infinite
    lane ends the search in them all.

    `proper` says that f is a likelihood times proper priors, and so needs stronger evidence to be
    called infinite. Without `tails`, that is not asked at all, and only the layout is wanted.
    """
    shape, batch = guess.centre.shape, guess.centre.shape[-1]
    flat = np.empty((len(guess), *shape))
    flat[0], flat[1], flat[2], flat[3] = guess
    origin, width, unit, farthest = flat.reshape(len(guess), -1)
    layout, reach = _first_layout(origin, width, size), _REACH * np.maximum(unit, 1.0)

    lanes = np.arange(len(origin))  # those that are still searching
    log_peak, infinite_end = np.empty(len(lanes)), np.zeros(len(lanes), dtype=int)

    def greatest_in_member(by_lane: Array) -> Array:
        return np.asarray(by_lane.reshape(-1, batch).max(axis=0)[lanes % batch])

    for passes_left in reversed(range(_PASSES)):
        nodes, step = _with_probes(layout, reach[lanes], size, PROBES if tails else 1)
        all_lanes = len(lanes) == len(origin)
        values = function(nodes.reshape(-1, *shape), None) if all_lanes else function(nodes, lanes)
        axis = Axis(nodes, np.log(step), np.fmax(values, -np.inf).reshape(nodes.shape))
        fit = fit_layout(axis, layout)
        if all_lanes:
            latest_axis, latest_layout = axis, fit.layout
        else:
            for whole, part in zip(
                (*latest_axis, *latest_layout), (*axis, *fit.layout), strict=True
            ):
                whole[..., lanes] = part
        log_peak[lanes] = fit.log_peak
        # Only a search for divergence needs lanes that are far too faint to add to the integral.
        negligible = greatest_in_member(log_peak) - (_UNSEEN if tails else 2 * TAIL_DROP)

        again = fit.found & _needs_another_pass(axis, fit, size)
        if again.any() and len(origin) > batch:
            again &= fit.log_peak + _hidden_height(axis.log_values) > negligible
        if tails:
            # In a faint lane, prior and likelihood can lie any distance apart.
            limit = np.where(fit.log_peak < negligible, np.inf, farthest[lanes])
            infinite_end[lanes] = _infinite_end(axis, origin[lanes], limit, proper)
            again &= greatest_in_member(np.abs(infinite_end)) == 0
            if passes_left == 0 and not proper:
                # A tail like 1 / |x| falls at every probe, and yet its mass never runs out.
                endless = again & (fit.log_peak > -NO_DIGITS) & (fit.drop[[0, -1]] < _PROBE_DROP)
                infinite_end[lanes] += _side(endless)
        if not again.any():
            break
        layout, lanes = fit.layout.take(again), lanes[again]

    return Scanned(
        Axis(*(each.reshape(-1, *shape) for each in latest_axis)),
        Layout(*(each.reshape(shape) for each in latest_layout)),
        infinite_end.reshape(shape),
    )


def _first_layout(origin: Array, guessed_width: Array, size: int) -> Layout:
    # The nodes must be distinct floats, and their squares finite.
    sd = np.minimum(np.maximum(guessed_width, 1e-13 * (1 + np.abs(origin))), 1e100)
    width, span = WIDTH_IN_FEATURES * sd, (_FIRST_SPAN if size == SCAN_NODES else _LONG_SPAN) * sd
    return Layout(origin, width, origin, width, origin - span, origin + span)


def _with_probes(layout: Layout, reach: Array, size: int, count: int) -> tuple[Array, Array]:
    """Nodes and weights (count + size + count, lanes): a rule, with `count` probes on each side.

    The probes' distances from the middle grow geometrically, from the rule's end towards `reach`.
    The weight of each is its distance from the one before.
    """
    nodes, step = np.empty((2, size + 2 * count, len(reach)))
    nodes[count:-count], step[count:-count] = lay(layout, size)
    middle, half_span = (layout.low + layout.high) / 2, (layout.high - layout.low) / 2
    ratio = np.maximum(reach / half_span, _LEAST_REACH) ** (1 / PROBES)
    distance = half_span * ratio ** np.arange(1, count + 1)[:, None]
    nodes[count - 1 :: -1], nodes[-count:] = middle - distance, middle + distance
    step[count - 1 :: -1] = step[-count:] = distance * (1 - 1 / ratio)
    return nodes, step


def _needs_another_pass(axis: Axis, fit: LayoutFit, size: int) -> Array:
    """By lane: whether mass lies at the probes, or the new layout would mend too long a step."""
    count = (len(fit.drop) - size) // 2
    probe_drop = np.minimum(fit.drop[:count], fit.drop[: -count - 1 : -1])  # the outermost first
    uncovered = (probe_drop[0] < TAIL_DROP) | (probe_drop.min(axis=0) < _PROBE_DROP)

    # curvature × step² is the square of the step, in widths of the feature there.
    worst = (fit.curvature * np.exp(2 * axis.log_step[1:-1])).max(axis=0)
    coarse = worst > _RESOLVED**2
    if coarse.any():
        promised = (fit.curvature * fit.layout.step_at(axis.nodes[1:-1], size) ** 2).max(axis=0)
        coarse &= promised < _WORTH_A_PASS**2 * worst
    return np.asarray(uncovered | coarse)


def _hidden_height(log_f: Array) -> Array:
    """By lane: how far the peak of log f might rise above the best node, without being seen.

    A concave function on even steps rises by no more than its larger fall to a neighbour.
    """
    best, last = log_f.argmax(axis=0), len(log_f) - 1
    neighbours = np.stack([pick(log_f, np.clip(best + side, 0, last)) for side in (-1, 1)])
    falls = pick(log_f, best) - neighbours
    larger_fall = np.where(np.isfinite(falls), falls, 0.0).max(axis=0)
    return np.where((best == 0) | (best == last), np.inf, larger_fall)


def fails_to_fall(end: Array, before: Array, top: Array) -> Array:
    """Whether log f is level or rising from one probe to the next, beyond what rounding explains.

    `top` is the greatest log f nearer in.
    """
    trusted = (np.abs(end) < NO_DIGITS) | (end > before + _CLEAR_RISE * np.abs(end))
    return (end > before - _LEVEL) & (end > top - _UNSEEN) & trusted


def _side(at_ends: Array) -> Array:
    """From flags (2, lanes) for the lower and the upper end: -1, +1, or 0 for neither."""
    return np.where(at_ends[1], 1, np.where(at_ends[0], -1, 0))


def _infinite_end(axis: Axis, origin: Array, farthest: Array, proper: bool) -> Array:
    """By lane: the end (-1 or +1) towards which the integral is infinite, or 0.

    That is an end at which f fails to fall, unless it may be on its way to a peak, which can lie
    up to `farthest` from the `origin`. An infinite value of f also decides it.
    """
    nodes, _, log_f = axis
    top, end, before = log_f.max(axis=0), log_f[[0, -1]], log_f[[1, -2]]
    # A probability can round to 0 at one probe and not at the next, which is no rise.
    before = np.where(before > -np.inf, before, log_f[[2, -3]])
    endless = fails_to_fall(end, before, top)
    if endless.any():
        near = np.abs(nodes[[0, -1]] - origin) < farthest
        if proper:
            # Only an unbounded likelihood can do it. That rises steeply, and not out of nothing.
            steep = end > before + _GENTLE * np.abs(nodes[[0, -1]] - nodes[[1, -2]])
            endless &= ~near & steep & (end > -NO_DIGITS)
        else:
            climbing = (end > before + _LEVEL) & (end == top)
            endless &= ~(near & climbing)
    side = _side(endless)
    if (has_pole := top == np.inf).any():
        side = np.where(has_pole, np.where(log_f.argmax(axis=0) > len(log_f) // 2, 1, -1), side)
    return side


def infinite_if_remote(scanned: Scanned, guess: Guess) -> Scanned:
    """The same scan, with any lane that peaks farther off than its guess allows marked infinite.

    Such an integrand rose until it could not be computed. One pass can leap from the rising tail
    to beyond that cliff, so that the probes never see the rise, and the cliff looks like a peak.
    """
    nodes, _, log_f = scanned.axis
    distance = pick(nodes, log_f.argmax(axis=0)) - guess.centre
    remote = (np.abs(distance) > guess.farthest) & (log_f.max(axis=0) > -NO_DIGITS)
    side = np.where(remote, np.sign(distance).astype(int), scanned.infinite_end)
    return scanned._replace(infinite_end=side)
