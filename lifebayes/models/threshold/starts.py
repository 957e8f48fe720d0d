"""Starting values and step sizes with a threshold. The base is fitted to the times past it."""

import numpy as np

from lifebayes.families.law import Outline
from lifebayes.inference.starts.base import FIRST, LEVEL, MIDDLE, Place
from lifebayes.models.threshold.polytope import THRESHOLD
from lifebayes.models.wrapper import WrapperStarts
from lifebayes.numerics.arrays import Array, Point, log_excess

_NEAREST = 1e-9  # the least gap in log time that a guess leaves before a failure
_WIDEST = 0.7  # and the greatest, which puts the threshold at half the first failure
_LEAST_ROOM = 1e-14  # a smaller step in a log time is lost to rounding


def _since(x: Array, log_threshold: Array) -> Array:
    return log_excess(x, np.minimum(log_threshold, x - _NEAREST))


class ThresholdStarts(WrapperStarts):
    def _first(self, u: Point) -> Array:
        """The log time by which a unit is first known to have failed, or else the last time."""
        if FIRST in u:
            return u[FIRST]
        return np.minimum(self.likelihood.first_failure(), self.outline.last)

    def own_starts(self, u: Point, proposal: int) -> Point:
        """A threshold a little before the first failure, and the shapes that suit that."""
        outline = self.outline
        if THRESHOLD in u:
            threshold = u[THRESHOLD]
        else:
            reach = np.abs(outline.middle - outline.first)
            reach = np.where(reach > _NEAREST, reach, outline.spread)  # if all failed at one time
            threshold = self._first(u) - np.clip(reach / 4, _NEAREST, _WIDEST)
        on_outline = threshold - u.get(MIDDLE, outline.middle) + outline.middle
        first, middle, last = (_since(x, on_outline) for x in outline[:3])
        spread = np.where(last > middle, last - middle, 1.0)
        starts = self.likelihood.model.law.starts(Outline(first, middle, last, spread))
        return starts[min(proposal, len(starts) - 1)] | {THRESHOLD: threshold}

    def inner_point(self, u: Point) -> Point:
        middle = _since(u.get(MIDDLE, self.outline.middle), u[THRESHOLD])
        return u | {MIDDLE: middle, LEVEL: np.log(-np.log1p(-self.failed_share / 2))}

    def room(self, u: Point) -> Array:
        """How far the threshold's coordinate can move before it meets a failure, at most 1."""
        return np.asarray(np.clip(self._first(u) - u[THRESHOLD], _LEAST_ROOM, 1.0))

    def place(self, name: str, u: Point) -> Place:
        if name != THRESHOLD:
            return super().place(name, u)
        room = self.room(u)
        return Place(u[THRESHOLD], room / 2, room)

    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        metric = super().metric(u, unit, names, drag)
        if THRESHOLD in names:
            j = names.index(THRESHOLD)
            metric[:, j, j] = self.room(u)
        return metric
