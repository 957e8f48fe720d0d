"""Nodes for the integrals that describe a test before it is run, with the score at each.

In the cumulative hazard e, every family is the unit exponential. So a scheme's course depends on e
alone, and the family enters only through the score a = ∇ log h and through dt = de / h. The rule is
Gauss-Legendre on panels in log e. Its nodes are fixed, so that many schemes can share them.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from lifebayes.data.sample import Rows
from lifebayes.errors import LifeBayesError
from lifebayes.families.bounded import Bounded
from lifebayes.families.distribution import Distribution
from lifebayes.models.cure import CURED, CureModel
from lifebayes.models.threshold.polytope import THRESHOLD
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.integrals import PANEL_NODES, gauss_panels
from lifebayes.numerics.links import POSITIVE
from lifebayes.numerics.stencil import MULTIPLES, first_difference

# Values of log e.
EARLIEST = -600.0  # back to which the information about a threshold is summed
LATEST = 600.0  # up to which units that are put back to work are followed
_MOST_FAILED = 3.0  # by which all but 2e-9 of the units have failed, and only a long tail matters
_ALL_FAILED = 6.5  # by which every unit that can fail has done so, since S is about to underflow
_UNKNOWN_BEFORE, _UNKNOWN_AFTER = -9.0, 2.0  # outside which a cdf in plain floats may be unknown

# In log e before the first event: where the failures begin, and where their chance is negligible.
_NEAR, _FAR = 3.0, 34.0
# Panels among the failures. An order statistic of n units is at least 1 / √n wide in log e, and a
# panel spans two such widths, within these bounds. The least bounds the work for a vast n.
_NARROWEST, _WIDEST = 2e-4, 0.25
_STEP = 1e-3  # of differences, in a coordinate or in log H
_UNSETTLED = 1e-9  # the first panel's share of a threshold's information, if that sum diverges
_LEAST_DECAY = 1e-9  # in e, of the duration's integrand; a slower decay is rounding on a level one


def _panel_edges(units: float, breaks: Array, first_level: float | None, last: float) -> Array:
    """In log e: at each of the `breaks`, and closer wherever the integrands vary faster.

    Before the failures, the integrands are nearly powers of e, which wide panels can follow.
    """
    first_failure = -np.log(units)
    first = min(first_failure, breaks.min(initial=0.0))
    among_failures = float(np.clip(2 / np.sqrt(units), _NARROWEST, _WIDEST))
    stretches = [
        np.arange(first - _FAR, first - _NEAR, 1.0),
        np.arange(first - _NEAR, first_failure - _NEAR - _WIDEST, _WIDEST),
        np.arange(first_failure - _NEAR, _MOST_FAILED, among_failures),
        np.linspace(_MOST_FAILED, _ALL_FAILED, 36),  # steps of 0.1, as exp(-e) falls so fast
        np.arange(last, _ALL_FAILED, -0.5),
    ]
    if first_level is not None:
        stretches.append(np.arange(first_level, first - _FAR - 1, 4.0))
    return np.unique(np.concatenate([*stretches, breaks]))


def _known_panels(edges: Array, known: Array) -> tuple[int, int]:
    """The first and last of the edges to keep, given the nodes at which the law is known.

    A cdf in plain floats is unknown far out, where little is left to count. The panels there are
    dropped whole, and on the left one more, so that the time at the first edge is known.
    """
    lost = ~known.reshape(-1, PANEL_NODES).all(axis=1)
    early = np.flatnonzero(lost & (edges[1:] < _UNKNOWN_BEFORE))
    late = np.flatnonzero(lost & (edges[1:] > _UNKNOWN_AFTER))
    return int(early[-1]) + 2 if len(early) else 0, int(late[0]) if len(late) else len(edges) - 1


class HazardAxis:
    """The nodes for one distribution and size of test. Panels end at each of the test's `clocks`.

    Under a cured share or a threshold, the nodes are laid in the plain family's own e.

    Attributes:
        cumulative: (nodes,): the distribution's e.
        weight: (nodes,): the weights of an integral in that e.
        hazard_score: (nodes, names): ∇ log h in the coordinates of the named parameters.
        stage: (nodes,): how many of the clocks have passed.
        span: The two times between which the nodes lie.
    """

    def __init__(
        self,
        truth: Distribution,
        names: tuple[str, ...],
        units: float,
        clocks: tuple[float, ...] = (),
        renewed: bool = False,
    ) -> None:
        self.truth, self.names = truth, names
        law, point = truth._law, truth._point
        self._threshold = float(np.exp(point[THRESHOLD])) if THRESHOLD in law.boundaries else 0.0
        self._free_threshold = THRESHOLD in law.boundaries and THRESHOLD in names
        plain = Distribution(law.core, point)

        at_clocks = np.sort(np.log(plain._cumulative(np.array(clocks) - self._threshold)))
        last = np.clip(at_clocks.max(), _ALL_FAILED, LATEST) if renewed else _ALL_FAILED
        breaks = at_clocks[(at_clocks > EARLIEST) & (at_clocks <= last)]
        edges = _panel_edges(units, breaks, EARLIEST if self._free_threshold else None, last)
        y, weights = gauss_panels(edges)
        self.stage = np.searchsorted(at_clocks, y)
        self._place_nodes(y, weights)

        self.hazard_score = self._gradient(self._law.log_hazard)
        known = np.isfinite(self._log_hazard) & np.isfinite(self.hazard_score).all(axis=1)
        begin, end = edges[list(_known_panels(edges, known))]
        self._usable = known & (y > begin) & (y < end)
        self.hazard_score[~self._usable] = 0.0
        self._end = np.exp(end)
        first_time, last_time = plain._time(np.exp([begin, end]))
        first_time = np.fmax(first_time, law.core.support[0])
        self.span = self._threshold + np.array([first_time, last_time])
        if self._free_threshold:
            self._refuse_irregular_threshold()

    def _place_nodes(self, y: Array, weights: Array) -> None:
        """Find the times and hazards at nodes y in the plain family's log e."""
        law, point = self.truth._law, self.truth._point
        # Scores are the same on any clock, and a bounded law's own loses no digits near its ends.
        core = law.core
        self._law, self._clock = (
            (core.base, core.base.clock) if isinstance(core, Bounded) else (core, POSITIVE)
        )
        self._x = self._law.log_time(y, point)
        self._log_hazard = self._law.log_hazard(self._x, point)
        self._log_stretch = self._clock.log_slope(self._x) - self._x  # log(dt / d exp(x))
        self.cumulative = self._plain_cumulative = np.exp(y)
        self.weight = self._plain_weight = weights * np.exp(y)
        if CURED in law.boundaries:
            # de shrinks by the chance that a survivor is one of those that can fail.
            self._law = CureModel(self._law)
            self.weight = self._plain_weight * expit(-point[CURED] - self._plain_cumulative)
            self.cumulative = np.exp(self._law.log_cumulative(self._x, point))

    def _gradient(self, function: Callable[[Array, Point], Array]) -> Array:
        """(nodes, names): of one of the law's functions, at each node's own time."""
        point, x, multiples = self.truth._point, self._x, MULTIPLES[:, None]
        # A step in log time, or in the log of its scale, shrinks where log H is steep.
        steepness = np.exp(self._log_hazard + x - np.log(self._plain_cumulative))
        time_step = _STEP / np.fmax(steepness, 1.0)

        def slope(name: str) -> Array:
            if name == THRESHOLD and self._free_threshold:
                # Raising the threshold takes as much off the time since it, which is exp(x).
                in_log_time = first_difference(function(x + multiples * time_step, point))
                return np.asarray(-in_log_time / time_step * self._threshold * np.exp(-x))
            step = time_step if name == self._law.scale else np.full(len(x), _STEP)
            moved = point | {name: point[name] + multiples * step}
            values = np.broadcast_to(function(x, moved), (len(multiples), len(x)))
            return np.asarray(first_difference(values) / step)

        return np.stack([slope(name) for name in self.names], axis=1)

    def _refuse_irregular_threshold(self) -> None:
        """Its information is finite only if the density leaves 0 faster than linearly."""
        score = self.hazard_score[self._usable, self.names.index(THRESHOLD)]
        terms = (score * np.sqrt(self.weight[self._usable])) ** 2
        converges = terms[:PANEL_NODES].sum() < _UNSETTLED * terms.sum() < np.inf
        hazard_rises = score[0] < 0
        if not (converges and hazard_rises):
            raise LifeBayesError(
                f"The threshold of {self.truth!r} has no finite Fisher information: that needs a"
                " threshold above 0 and a density that leaves it more gently than a straight line"
                " (a Weibull shape above 2). Plan with fixed='threshold', or use simulate."
            )

    def mean_at_risk(self, leaving: Rows) -> Array:
        """(nodes,): the mean number of units at risk, from those that leave a batch of tests."""
        ages = np.fmax.accumulate(self._clock.value(self._x))  # since any threshold
        passed = np.searchsorted(ages, leaving.time.ravel() - self._threshold)
        gone = np.bincount(passed, leaving.weight.ravel(), len(ages) + 1)
        return np.asarray(np.cumsum(gone[::-1])[::-1][1:] / leaving.time.shape[1])

    def cumulative_score(self) -> Array:
        """(nodes, names): ∇ H."""
        score = self._gradient(self._law.log_cumulative) * self.cumulative[:, None]
        return np.where(self._usable[:, None], score, 0.0)

    def outer(self, score: Array, density: Array) -> Array:
        """(..., names, names): ∫ score score' density de, for a density (..., nodes)."""
        score = score * np.sqrt(self.weight)[:, None]
        return np.tensordot(density, score[:, :, None] * score[:, None], 1)

    def _time_terms(self, running: Array) -> Array:
        """Each node's part of ∫ P(still running) de / h, for those chances (..., nodes)."""
        log_terms = np.log(running * self._plain_weight) + self._log_stretch - self._log_hazard
        return np.where(self._usable, np.exp(log_terms), 0.0)

    def time_within(self, running: Array) -> Array:
        """∫ P(still running) dt over the `span` of the nodes."""
        return np.asarray(self._time_terms(running).sum(axis=-1))

    def time_after(self, running: Array) -> Array:
        """The same past the span, where the integrand falls exponentially in e or has no integral.

        Its rate of decay is taken from the last node and the one a panel earlier.
        """
        terms, e = self._time_terms(running), self._plain_cumulative
        last = np.flatnonzero(self._usable)[-1]
        earlier = last - PANEL_NODES
        end, before = (terms[..., i] / self._plain_weight[i] for i in (last, earlier))
        decay = np.log(before / end) / (e[last] - e[earlier])
        rest = end * np.exp(-decay * (self._end - e[last])) / decay
        return np.where(end > 0, np.where(decay > _LEAST_DECAY, rest, np.inf), 0.0)

    def duration(self, running: Array) -> Array:
        """The expected duration of a test that has no clocks."""
        before = self.span[0] * running[..., 0]
        return np.asarray(before + self.time_within(running) + self.time_after(running))
