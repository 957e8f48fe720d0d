"""The first look at a unit's data, which asks each mode's own about that mode's parameters."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from lifebayes.inference.blocks import Owners, joined, own_point
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.power import PowerSlice
from lifebayes.inference.starts.base import Place, StartingValues
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.axis import Guess


class ModeStarts(StartingValues):
    scale = substitute = None
    n_proposals = 1

    def __init__(
        self, likelihood: Likelihood, modes: Mapping[str, StartingValues], owners: Owners
    ) -> None:
        self.likelihood, self._modes, self._owners = likelihood, modes, owners
        self.outline = max(modes.values(), key=lambda each: each.failures.sum()).outline
        self.failures = sum((each.failures for each in modes.values()), np.zeros(1))

    def _own(self, mode: str, u: Point) -> Point:
        return own_point(mode, self._modes[mode].likelihood.model.links, u)

    def _owner(self, name: str) -> tuple[StartingValues, str]:
        mode, own = self._owners[name]
        return self._modes[mode], own

    def leaves_scale(self) -> Array:
        return np.zeros((1, 1), dtype=bool)

    def filled(self, given: Point, proposal: int = 0) -> Point:
        return joined({k: each.filled(self._own(k, given)) for k, each in self._modes.items()})

    def starts(self) -> Array:
        return np.concatenate([each.starts()[:, :1] for each in self._modes.values()])

    def guess(self, name: str, given: Point, power: PowerSlice | None = None) -> Guess:
        mode, own = self._owners[name]
        return self._modes[mode].guess(own, self._own(mode, given))

    def place(self, name: str, u: Point) -> Place:
        return Place(*self.guess(name, u)[:3])

    def matching_scale(self, u: Point) -> Array:
        raise KeyError("Each mode has its own time scale, and the unit has none.")

    def family_level(self, x: Array, u: Point) -> Array:
        levels = (each.family_level(x, self._own(k, u)) for k, each in self._modes.items())
        return reduce(np.logaddexp, levels)

    def time_unit(self, u: Point) -> Array:
        """That of the steepest mode."""
        return reduce(np.fmin, (each.time_unit(self._own(k, u)) for k, each in self._modes.items()))

    def finest_unit(self, u: Point) -> Array:
        return self.time_unit(u)

    def log_width(self, u: Point) -> Array:
        return np.full(np.broadcast_shapes(*map(np.shape, u.values())), np.nan)

    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        """Block diagonal. The `unit` is the steepest mode's, and the others' are in proportion."""
        metric, least = np.zeros((len(unit), len(names), len(names))), self.time_unit(u)
        for mode, each in self._modes.items():
            places = np.flatnonzero([self._owners[name][0] == mode for name in names])
            own, own_names = self._own(mode, u), tuple(self._owners[names[j]][1] for j in places)
            own_unit = unit * each.time_unit(own) / least
            metric[:, places[:, None], places] = each.metric(own, own_unit, own_names, drag)
        return metric

    def time_like(self, name: str) -> bool:
        starting, own = self._owner(name)
        return starting.time_like(own)

    def stride(self, name: str) -> float:
        starting, own = self._owner(name)
        return starting.stride(own)

    def limits(self, names: tuple[str, ...]) -> Array:
        return np.array([each.limits((own,))[0] for each, own in map(self._owner, names)])
