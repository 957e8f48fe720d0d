"""The trapezoid rule after a sinh transformation, for many integrands (lanes) at once.

To integrate f(x), the nodes are spaced evenly in

    s(x) = asinh((x - c1) / a1) + asinh((x - c2) / a2),

and each has the weight Δs / s'(x). They are dense within a1 of c1 and within a2 of c2, and thin
out geometrically from there. Two centres suit a peak with a skewed tail, a peak with a far cliff,
and a plateau between two cliffs. For a smooth f that has died out at both ends, the error falls
geometrically with the number of nodes (Trefethen and Weideman, 2014).

`lay` places the nodes of a `Layout`, `fit_layout` chooses the layout that suits the values seen
on some nodes, and `rule_error` estimates the error of a sum. The nodes lie along the first axis
of an array, and the lanes along the rest. A node's *mass* is f times its weight, and its *drop*
is how far its log mass lies below the greatest in its lane.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, column, pick

TAIL_DROP = 32.0
"""The drop at which a tail ends. Since e^-32 is 1e-14, the same nodes can also average a function
that grows a millionfold towards the ends."""
WIDTH_IN_FEATURES = 3.0
"""a / σ at a peak of standard deviation σ. By trial, it gave gamma densities the least error."""

# The other constants of a layout were found by trial. A poor value costs nodes or passes, since
# the error of every sum is checked afterwards.
#
# A feature whose drop is greater by this much may have steps e times as long. With no such
# allowance a faint cliff draws the nodes from the peak, and with a large one it is stepped over.
_DROP_PER_E_FOLD = 10.0
# The curvature is measured with no drop above this, so that a fall to f = 0 is a finite cliff.
_GREATEST_DROP = 3 * TAIL_DROP
# Within a step that ends in a greater drop, interpolation would put the tail's end too early.
_CLIFF_DROP = 10 * TAIL_DROP
_MOST_WIDENING = 4.0  # in spans of the old nodes: a level tail would be extrapolated to infinity
_WIDEST_FEATURE = 0.25  # of the span, since a straight log f has no curvature to give a width
_LONG_AXIS = 9.0  # the range of asinh((x - c) / σ) past which the tails starve the centre of nodes

# The constants of the error estimate, which `rule_error` explains.
_DECAY_POWER = 2.5
_BEST_GAIN = 0.01


class Layout(NamedTuple):
    """The centres c1 and c2, their widths a1 and a2, and the ends of the axis, each by lane."""

    centre: Array
    width: Array
    other_centre: Array
    other_width: Array
    low: Array
    high: Array

    def take(self, lanes: Array) -> "Layout":
        return Layout(*(each[..., lanes] for each in self))

    def transform(self, x: Array) -> Array:
        """s(x)."""
        return np.asarray(
            np.arcsinh((x - self.centre) / self.width)
            + np.arcsinh((x - self.other_centre) / self.other_width)
        )

    def step_at(self, x: Array, size: int) -> Array:
        """Δs / s'(x): the distance between nodes near x, in a rule of `size` nodes."""
        slope = 1 / np.hypot(self.width, x - self.centre)
        slope += 1 / np.hypot(self.other_width, x - self.other_centre)
        spacing = (self.transform(self.high) - self.transform(self.low)) / (size - 1)
        return np.asarray(spacing / slope)


class Axis(NamedTuple):
    """Nodes, the logs of their weights, and log f there, which is -inf where it is unknown."""

    nodes: Array
    log_step: Array
    log_values: Array


def lay(layout: Layout, size: int) -> tuple[Array, Array]:
    """The nodes (size, ...) and their weights. The ends carry no mass, so theirs are not halved.

    s(x) has an inverse in closed form. Write y = (x - c1) / a1 = (E - 1 / E) / 2, k = a1 / a2 and
    δ = (c1 - c2) / a2. Then s = log E + asinh(k y + δ), so E is the positive root of

        (k + exp(-s)) E² + 2 δ E - (k + exp(s)) = 0.
    """
    first, last = layout.transform(layout.low), layout.transform(layout.high)
    spacing = (last - first) / (size - 1)
    exp_s = np.exp(first + spacing * column(np.arange(size), first.ndim + 1))
    k = layout.width / layout.other_width
    delta = (layout.centre - layout.other_centre) / layout.other_width

    # Of the two forms of the root, each sign of δ takes the one in which nothing cancels.
    leading, constant = 1 / exp_s + k, exp_s + k
    radical = np.sqrt(delta * delta + leading * constant) + np.abs(delta)
    root = np.where(delta < 0, radical / leading, constant / radical)

    inverse = 1 / root
    y = (root - inverse) / 2
    ds_dy = 2 / (root + inverse) + k / np.sqrt(1 + (k * y + delta) ** 2)
    return layout.centre + layout.width * y, spacing * layout.width / ds_dy


class LayoutFit(NamedTuple):
    """What the values on an axis show of each lane's integrand."""

    log_peak: Array
    """(lanes,): the greatest log mass."""
    drop: Array
    """(nodes, lanes)."""
    curvature: Array
    """(nodes - 2, lanes): see `_curvature`."""
    layout: Layout
    found: Array
    """(lanes,): whether there was a finite mass to fit the layout to."""


def fit_layout(axis: Axis, former: Layout) -> LayoutFit:
    """The layout that suits the values (nodes, lanes), or the `former` where they show no mass.

    The first centre goes to the sharpest feature. The step at x is then proportional to
    √(a1² + (x - c1)²), and the second centre goes where that is longest for the feature there.
    """
    log_mass = axis.log_values + axis.log_step
    log_peak = log_mass.max(axis=0)
    drop = np.fmin(log_peak - log_mass, np.inf)
    curvature, inner = _curvature(axis, drop), axis.nodes[1:-1]
    low, high = _tail_ends(axis.nodes, drop)

    def centre_and_width(node: Array) -> tuple[Array, Array]:
        centre = np.minimum(np.maximum(pick(inner, node), low), high)
        feature = np.minimum(1 / np.sqrt(pick(curvature, node)), _WIDEST_FEATURE * (high - low))
        # The step at a centre is a Δs, and Δs grows with the tails, so long tails call for less a.
        length = np.arcsinh((high - centre) / feature) + np.arcsinh((centre - low) / feature)
        return centre, feature * np.minimum(WIDTH_IN_FEATURES, (_LONG_AXIS / length) ** 2)

    centre, width = centre_and_width(curvature.argmax(axis=0))
    coarseness = np.fmax(curvature * (1 + ((inner - centre) / width) ** 2), 0.0)
    layout = Layout(centre, width, *centre_and_width(coarseness.argmax(axis=0)), low, high)
    found = np.isfinite(log_peak) & (low < high)
    if not found.all():
        layout = Layout(*np.where(found, layout, former))
    return LayoutFit(log_peak, drop, curvature, layout, found)


def _curvature(axis: Axis, drop: Array) -> Array:
    """|(log f)''| at the inner nodes, by second differences, discounted where there is little mass.

    It is 1 / σ² for a normal density, so 1 / √curvature is the width of the feature at a node.
    """
    nodes, inner_drop = axis.nodes, drop[1:-1]
    log_f = -np.minimum(drop, _GREATEST_DROP) - axis.log_step  # up to a constant
    # A dip at one node is a zero of a smooth f, such as (g - mean)² × density, and is no feature.
    log_f[1:-1] = np.maximum(log_f[1:-1], np.minimum(log_f[:-2], log_f[2:]))
    slopes = (log_f[1:] - log_f[:-1]) / (nodes[1:] - nodes[:-1])
    second_difference = 2 * np.abs(slopes[1:] - slopes[:-1]) / (nodes[2:] - nodes[:-2])
    discounted = second_difference * np.exp(inner_drop * (-2 / _DROP_PER_E_FOLD))
    return np.where(inner_drop < TAIL_DROP, np.fmax(discounted, 0.0), 0.0)


def _tail_ends(nodes: Array, drop: Array) -> Array:
    """(2, lanes): where the drop reaches TAIL_DROP, below the mass and above it."""
    last, lanes = len(nodes) - 1, np.arange(nodes.shape[1])
    outwards = np.array([[-1], [1]])
    has_mass = drop < TAIL_DROP
    outermost = np.stack([has_mass.argmax(axis=0), last - has_mass[::-1].argmax(axis=0)])
    inside = np.minimum(np.maximum(outermost - outwards, 0), last)
    outside = np.minimum(np.maximum(outermost + outwards, 0), last)
    x, here, there = nodes[outermost, lanes], drop[outermost, lanes], drop[outside, lanes]
    gap = np.abs(nodes[outside, lanes] - x)  # 0 if the mass reaches the last node

    # log(1 + drop) is linear down a tail like exp(-e^x), and errs outwards on any gentler one.
    interpolated = gap * np.log((1 + TAIL_DROP) / (1 + here)) / np.log((1 + there) / (1 + here))

    # With no node outside, or a cliff somewhere before it, the slope so far is carried on.
    slope = (here - drop[inside, lanes]) / np.abs(x - nodes[inside, lanes])
    room = np.where(gap > 0, gap, _MOST_WIDENING * (nodes[-1] - nodes[0]))
    extrapolated = np.minimum((TAIL_DROP - here) / np.fmax(slope, 0.0), room)

    bracketed = (gap > 0) & (there < _CLIFF_DROP)
    return np.asarray(x + outwards * np.where(bracketed, interpolated, extrapolated))


def waves(index: Array) -> Array:
    """(5, ...) at the nodes j: cos(π j), then the cosine and sine of 2π j / 3 and of 2π j / 4."""
    third, fourth = 2 * np.pi * index / 3, 2 * np.pi * index / 4
    return np.array(
        [np.cos(np.pi * index), np.cos(third), np.sin(third), np.cos(fourth), np.sin(fourth)]
    )


def rule_error(sums: Array, geometric: bool = False) -> Array:
    """The error (...) of a trapezoid sum, from the sums (5, ...) of its terms times `waves`.

    By Poisson's summation formula, the rule that keeps every m-th node errs by up to e_m, which is
    twice the modulus of the integrand's Fourier transform at 1 / m cycles a node. The sums give e_4
    and e_3, and we extrapolate to e_1 in two steps.

    1. The alternating sum is e_2 times the cosine of a phase, so it can be small by luck. We take
       e_2 to be at least e_3 (e_3 / e_4)^p. The frequencies are 1/4, 1/3 and 1/2, so p = 2 if the
       transform falls exponentially, and p = 20/7 if it falls like a normal density. Posteriors
       lie between the two, and so does _DECAY_POWER. A lower p refines rules that are good enough.
    2. If the transform falls like a power, as at a kink, each halving of the step gains the same
       factor, and e_1 = e_2 (e_2 / e_4). A smooth integrand's convergence is
       `geometric`, which squares the factor. A faint kink can hide beneath a smooth
       part, so the factor is never taken to be below _BEST_GAIN, a value found by trial.

    This is an estimate and no bound. It is cautious for a smooth integrand, but at a kink an
    unlucky phase can make it too small, tenfold for a plain kink and more for a faint one.
    """
    tiny = np.finfo(float).tiny  # an exact sum must not give 0 / 0
    e3 = 2 * np.hypot(sums[1], sums[2]) + tiny
    e4 = 2 * np.hypot(sums[3], sums[4]) + tiny
    extrapolated_e2 = e3 * np.minimum(e3 / e4, 1.0) ** _DECAY_POWER
    e2 = np.maximum(np.abs(sums[0]), extrapolated_e2)
    gain = (e2 / e4) ** 2 if geometric else e2 / e4
    return np.asarray(e2 * np.minimum(np.maximum(gain, _BEST_GAIN), 1.0))
