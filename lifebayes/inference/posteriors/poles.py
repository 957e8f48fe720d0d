"""The poles of a regression's posterior, where a unit's threshold meets its failure.

A failure at a gap g past its threshold contributes g^(k - 1) for a Weibull shape k. Without slopes
the threshold's link moves that pole out to infinity. With them, the first failure moves too. A
search for the mode then ends in a pole, and importance weights have no variance if k < 1/2.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.wrapped import THRESHOLD
from lifebayes.inference.contributions import BLOCK
from lifebayes.inference.maxima.feasible import LEAST_GAP, constrained_names
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, Point, column, log1mexp, softplus

# The first of r failures lies about 1 / r past the threshold, in log time, or further if the hazard
# starts at 0. A search that ends within this share of that distance has run into a pole.
_AT_A_POLE = 1e-5


class Poles:
    """For one sample, or copies of it."""

    def __init__(self, target: Target) -> None:
        self._target = target
        rows = Rows.join(target.likelihood.failure_rows())
        self._failures = rows.select(rows.weight[:, 0] > 0)

    @classmethod
    def of(cls, target: Target) -> "Poles | None":
        """None unless there are a threshold, slopes and an exact failure time."""
        law, timed = target.law, target.likelihood.rows["hazard"].weight.any()
        return cls(target) if law.has_threshold and law.slopes and timed else None

    def _unstretched(self, effects: Array) -> Iterator[Array]:
        """Blocks (failures, ...) of the log times that covariates of zero would give."""
        step = max(BLOCK // effects[0].size, 1)
        for begin in range(0, len(self._failures), step):
            rows = self._failures.select(slice(begin, begin + step))
            assert rows.covariates is not None
            offsets = np.tensordot(rows.covariates[:, : len(effects)], effects, 1)
            yield column(rows.time[:, 0], effects.ndim) - offsets

    def _log_gap(self, point: Point) -> Array:
        """-log Σ(1 / g), which is smooth, and close to the log of the least gap g in log time."""
        threshold, *effects = np.broadcast_arrays(
            point[THRESHOLD], *self._target.law.effects(point)
        )
        gaps = (np.maximum(x - threshold, 0.0) for x in self._unstretched(np.stack(effects)))
        return np.asarray(-np.log(sum((1 / each).sum(axis=0) for each in gaps)))

    def clear_peaks(self, ends: Peak, start: Array) -> Peak:
        """The searches that ended at no pole or, if none found a mode, centres to stand for one.

        As many gaps can close together as there are free slopes and thresholds. The density times
        the gap to that power is therefore bounded, and its mode lies amid the mass.
        """
        target = self._target
        least = _AT_A_POLE / target.likelihood.n_failures[0]
        clear = self._log_gap(target.point(ends.u)) > np.log(least)
        if (ends.found & clear).any():
            return ends.take(np.flatnonzero(clear))
        power = len(constrained_names(target.likelihood))
        centres = target.peak(start=start, log_factor=lambda u, _: power * self._log_gap(u))
        centres.value = target.log_density(centres.u)
        return centres

    def _edge(self, outer: list[Array]) -> Array:
        """The threshold's coordinate at the first failure; inf if its prior ends before that."""
        link, effects = self._target.links[THRESHOLD], self._target.law.effects
        blocks = self._unstretched(effects(self._target.point(outer)))
        first = np.exp(reduce(np.minimum, (x.min(axis=0) for x in blocks)))
        return link.inverse(np.clip(first, link.low, link.high))

    def folded(self, outer: list[Array], x: Array) -> tuple[Array, Array]:
        """The threshold's coordinate w from an unbounded x, given the slopes, and log dw/dx.

        exp(-w) = exp(-x) + exp(-edge), so the pole lies at x = ∞, with a density of exp(-k x).
        A gap that is lost to rounding counts for nothing.
        """
        edge, link = self._edge(outer), self._target.links[THRESHOLD]
        w = x - softplus(x - edge)
        lost = (edge < np.inf) & ~(link.log_value(edge) - link.log_value(w) > LEAST_GAP)
        return w, np.where(lost, -np.inf, w - x)

    def unfolded(self, outer: list[Array], w: Array) -> Array:
        """x from w."""
        return np.asarray(w - log1mexp(self._edge(outer) - w))
