"""The quantities of a whole unit, each of which knows the like quantity of every mode."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from lifebayes.families.law import Model
from lifebayes.families.mean import FOREVER
from lifebayes.inference.blocks import Blockwise, Owners, Rule
from lifebayes.inference.quantities import Quantities, Quantity, label
from lifebayes.models.competing.series import Series
from lifebayes.numerics.arrays import (
    LOG_ZERO,
    NEGLIGIBLE,
    Array,
    Point,
    log1mexp,
    log_time,
    select_point,
)
from lifebayes.numerics.links import FAILURE, Link


def _blockwise(whole: Quantity, like: Mapping[str, Quantity], **structure: Any) -> Blockwise:
    """The unit has no multiplier and no pivot, whatever its modes have."""
    return Blockwise(**vars(replace(whole, degree=None, stable=False)), like=like, **structure)


class UnitQuantities(Quantities):
    def __init__(
        self, model: Model, modes: Mapping[str, Model], owners: Owners, covariates: Array | None
    ) -> None:
        super().__init__(model, covariates)
        self._series, self._owners = cast(Series, model.law), owners
        self._modes = {mode: Quantities(each, covariates) for mode, each in modes.items()}

    def _like(self, make: Callable[[Quantities], Quantity]) -> dict[str, Quantity]:
        return {mode: make(each) for mode, each in self._modes.items()}

    def parameter(self, name: str) -> Blockwise:
        mode, own = self._owners[name]
        return _blockwise(super().parameter(name), {mode: self._modes[mode].parameter(own)})

    def reliability(self, t: ArrayLike, given: float = 0.0) -> Blockwise:
        like = self._like(lambda each: each.reliability(t, given))
        return _blockwise(super().reliability(t, given), like)

    def failure(self, t: ArrayLike, given: float = 0.0) -> Blockwise:
        like = self._like(lambda each: each.failure(t, given))
        return _blockwise(super().failure(t, given), like)

    def hazard(self, t: ArrayLike, given: float = 0.0) -> Blockwise:
        like = self._like(lambda each: each.hazard(t, given))
        return _blockwise(super().hazard(t, given), like)

    def quantile(self, p: ArrayLike, given: float = 0.0) -> Blockwise:
        whole = replace(super().quantile(p, given), costly=True)
        like = self._like(lambda each: each.quantile(p, given))
        return _blockwise(whole, like, rule=Rule.LEAST, inverts=self.failure(1.0, given))

    def mean_life(self, given: float = 0.0) -> Blockwise:
        log_age = float(log_time(np.array(given)))

        def log_mean(u: Point, covariates: Array) -> Array:
            return self._series.log_mean_left(log_age, self._model.life_given(u, covariates).u)

        whole = replace(super().mean_life(given), formula=log_mean, costly=True)
        return _blockwise(whole, self._like(lambda each: each.mean_life(given)), rule=Rule.LEAST)

    def incidence(self, mode: str, t: ArrayLike, given: float = 0.0) -> Quantity:
        """The chance of having failed by one mode, while all the modes are at work."""
        log_age = float(log_time(np.array(given)))

        def coordinate(u: Point, settings: Array) -> Array:
            x, own = log_time(given + settings[0]), self._model.life_given(u, settings[1:]).u
            log_chance = self._series.log_incidence([mode], log_age, x, own)
            # The coordinate is log(-log(1 - chance)), which for a tiny chance is its logarithm.
            v = np.where(log_chance < -NEGLIGIBLE, log_chance, FAILURE.inverse(np.exp(log_chance)))
            return np.maximum(v, LOG_ZERO)

        title = f"incidence({{}} | age {label(given)})" if given else "incidence({})"
        return Quantity(title, coordinate, FAILURE, settings=self._settings(t), costly=True)

    def first_failing(self, title: str, modes: Collection[str]) -> Quantity:
        """The chance that one of these modes fails before all the others, on the logit scale.

        Of that chance and its opposite, the smaller is integrated, so that both keep their digits.
        The opposite is tried first, since a reliability is usually over a half.
        """
        series, end = self._series, np.array(FOREVER)
        others = [mode for mode in series.laws if mode not in modes]

        def log_odds(u: Point, covariates: Array) -> Array:
            own = self._model.life_given(u, covariates).u
            never = -np.exp(series.log_cumulative(end, own))
            opposite = np.logaddexp(series.log_incidence(others, LOG_ZERO, end, own), never)
            odds = np.array(log1mexp(-opposite) - opposite)
            if (unlikely := np.asarray(~(odds > 0))).any():
                first = series.log_incidence(modes, LOG_ZERO, end, select_point(own, unlikely))
                odds[unlikely] = first - log1mexp(-first)
            return odds

        return Quantity(title, log_odds, Link(0.0, 1.0), settings=self._covariates, costly=True)
