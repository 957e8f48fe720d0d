"""Starting values and step sizes for a law with a cured share or a threshold."""

from functools import cached_property

import numpy as np

from lifebayes.families.accelerated import INTERCEPT
from lifebayes.families.law import Law, Outline
from lifebayes.families.wrapped import CURED, EDGE, THRESHOLD, log_excess
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.power import PowerSlice
from lifebayes.inference.starts.ancillary import AncillaryStarting
from lifebayes.inference.starts.plain import StartingValues
from lifebayes.numerics.arrays import Array, Point, column
from lifebayes.numerics.axis import Guess

_NEAREST = 1e-9  # the least gap, relative to a failure's time, that a guess leaves before it


class _Unwrapped(Law):
    """A wrapped law as it would be with no cured share and no threshold, under the same names."""

    def __init__(self, law: Law) -> None:
        core = law.core
        self._law, self._zeros = law, dict.fromkeys(law.added, np.array(-np.inf))
        self.name, self.links, self.slopes = law.name, law.links, law.slopes
        self.power, self.cdf_power = law.power, law.cdf_power
        if law.scale == INTERCEPT:
            self.scale = law.scale
        elif core.scale in law.links:
            self.scale, self.scale_sign = core.scale, core.scale_sign

    def _plain(self, u: Point) -> Point:
        return {name: each for name, each in u.items() if name != EDGE} | self._zeros

    def exponent(self, u: Point) -> Array | float:
        return self._law.exponent(u)

    def log_cumulative(self, x: Array, u: Point) -> Array:
        return self._law.log_cumulative(x, self._plain(u))

    def log_hazard(self, x: Array, u: Point) -> Array:
        return self._law.log_hazard(x, self._plain(u))

    def log_time(self, y: Array, u: Point) -> Array:
        return self._law.log_time(y, self._plain(u))

    def starts(self, outline: Outline) -> list[Point]:
        return self._law.starts(outline)


class WrappedStarting(StartingValues):
    """The base family's parameters are fitted to the units that can fail, from the threshold on."""

    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__(likelihood)
        self.law, self._added = _Unwrapped(likelihood.law), likelihood.law.added

    def take(self, lanes: Array) -> "WrappedStarting":
        return WrappedStarting(self.likelihood.take(lanes))

    @cached_property
    def _failed_share(self) -> Array:
        """Roughly, the share that fails in the end: twice the share that fails by the middle."""
        rows, gone = self.likelihood.rows["exposure"], self.failures / 2
        x = rows.time
        if rows.covariates is not None:
            x = x - rows.covariates @ self._effects(self.slopes)
        watched = (rows.weight * (x >= self.outline.middle)).sum(axis=0)
        return np.asarray(self.failures / (np.maximum(watched, gone) + gone + 1))

    def _middle(self, u: Point) -> Array:
        """The log time of the middle failure, with the covariates' effect at u taken out."""
        middle = self.outline.middle
        if self.slopes:
            for covariate, name in zip(self._failures_covariates, self.law.slopes, strict=True):
                middle = middle + covariate * (self.slopes.get(name, u[name]) - u[name])
        return middle

    def first_failure(self, u: Point) -> Array:
        """The same for the time by which a unit is first known to have failed."""
        if not self.law.slopes:
            return super().first_failure(u)
        effects, first = self.law.effects(u), self.outline.last - self.outline.middle
        first = first + self._middle(u)
        for rows in self.likelihood.failure_rows():
            assert rows.covariates is not None
            x = np.where(rows.weight > 0, rows.time, np.inf)
            x = x.reshape(len(x), *(1,) * (effects.ndim - 2), x.shape[1])
            x = x - np.tensordot(rows.covariates, effects, 1)
            first = np.minimum(first, x.min(axis=0, initial=np.inf))
        return np.asarray(first)

    def _landmark(self, u: Point) -> tuple[Array, Array]:
        """The middle failure's log time on the base family's clock, and the base's log H there."""
        middle, failed = self._middle(u), self._failed_share / 2
        if THRESHOLD in self._added:
            middle = log_excess(middle, np.minimum(u[THRESHOLD], middle - _NEAREST))
        if CURED in self._added:
            # At most half of those that can fail have done so, and the change-over is smooth.
            liable = 1 / (1 + np.exp(u[CURED]))
            failed = failed / (liable**4 + self._failed_share**4) ** 0.25
        return middle, np.log(-np.log1p(-failed))

    def matching_scale(self, u: Point, target: tuple[Array, Array] | None = None) -> Array:
        middle, level = self._landmark(u)
        return np.asarray(self.law.scale_sign * (middle - self._standard_time(level, u)))

    def time_unit(self, u: Point) -> Array:
        if self.law.scale is None or self.law.scale == self.law.power:
            return super().time_unit(u)
        level = self._landmark(u)[1]
        unit = self._standard_time(level + 0.5, u) - self._standard_time(level - 0.5, u)
        return np.where(np.isfinite(unit) & (unit > 0), unit, 1.0)

    def _room(self, u: Point) -> Array:
        """How far the threshold's coordinate can move before it meets a failure, at most 1."""
        return np.asarray(np.clip(self.first_failure(u) - u[THRESHOLD], 1e-14, 1.0))

    def filled(self, given: Point, proposal: int = 0) -> Point:
        u = super().filled(given, proposal)
        unset = set(self.likelihood.names) - set(given)
        if CURED in unset.intersection(self._added):
            u[CURED] = np.log(1 / self._failed_share - 1) - 0.3
        if THRESHOLD in self._added:
            if THRESHOLD in unset:
                reach = np.abs(self.outline.middle - self.outline.first)
                reach = np.where(reach > _NEAREST, reach, self.outline.spread)  # one failure time
                u[THRESHOLD] = self.first_failure(u) - np.clip(reach / 4, _NEAREST, 0.7)
            # The shapes suit the times as measured from the threshold.
            shift = u[THRESHOLD] - self._middle(u) + self.outline.middle
            first, middle, last = (
                log_excess(x, np.minimum(shift, x - _NEAREST)) for x in self.outline[:3]
            )
            spread = np.where(last > middle, last - middle, 1.0)
            starts = self.law.starts(Outline(first, middle, last, spread))
            start = starts[min(proposal, len(starts) - 1)]
            u |= {name: each for name, each in start.items() if name in unset}
        return u

    def guess(self, name: str, given: Point, power: PowerSlice | None = None) -> Guess:
        guess = super().guess(name, given, power)
        if name == THRESHOLD and name in self._added:
            room = self._room(self.filled(given))
            return guess._replace(width=room / 2, unit=room)
        if name == CURED and name in self._added:
            return guess._replace(width=np.maximum(2 * guess.width, 0.3))
        return guess

    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        metric = super().metric(u, unit, names, drag and self.law.scale is None)
        if THRESHOLD in self._added:
            room, slopes = self._room(u) + np.zeros(len(unit)), self._free_slopes
            where = [names.index(name) for name in slopes]
            if THRESHOLD in names:
                j = names.index(THRESHOLD)
                metric[:, j, j] = room
                if slopes:  # like the scale, it is that of covariates of zero
                    metric[:, j, where] = -self._whitening[0] @ metric[:, where][..., where]
            # A coefficient moves the threshold too, towards the failures or away from them.
            metric[..., where] *= column(np.minimum(room / unit, 1.0), 3)
        return metric

    def limits(self, names: tuple[str, ...]) -> Array:
        moving = [name == THRESHOLD and bool(self._free_slopes) for name in names]
        return np.where(moving, np.inf, super().limits(names))


def starting_values(likelihood: Likelihood) -> StartingValues:
    if likelihood.law.ancillary:
        return AncillaryStarting(likelihood, starting_values)
    return (WrappedStarting if likelihood.law.added else StartingValues)(likelihood)
