"""The densities that `Weak()` becomes.

Each is stated for the *typical unit*: one at the failures' mean covariates, with the failures'
typical time as the unit of time. Given the other parameters, such a statement is linear in one
coordinate u, say v = slope × u + intercept. So a normal prior on v is a conditional normal on u.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr

from lifebayes.families.dimensions import Dimension
from lifebayes.families.law import Life, Model
from lifebayes.inference.posteriors.data_priors.weak_pilot import Typical, unwrapped
from lifebayes.models.cure import CURED
from lifebayes.models.regression.predictor import INTERCEPT
from lifebayes.numerics.arrays import Array, Point, softplus
from lifebayes.numerics.links import POSITIVE, REAL, Link
from lifebayes.priors import Prior, ScipyPrior

_SOFTNESS = 0.1  # the width of a clamp's corner, since a kink would spoil quadrature
_AT_THE_MEAN = " at the mean covariates of the failures"


class Placed(Prior):
    """A prior that stands for `Weak()` in one sample."""


class Uniform(ScipyPrior, Placed):
    def __init__(self, low: float, high: float) -> None:
        super().__init__(stats.uniform(low, high - low))


@dataclass(frozen=True, eq=False)
class TypicalUnit:
    """Its life, as a function of the free parameters `given`."""

    law: Model
    typical: Typical
    given: tuple[str, ...]
    constants: Point
    """The coordinates of all the other parameters, and guesses for the given ones."""

    def life(self, logs: Point) -> Life:
        """From what `Prior._log_density` receives."""
        u = dict(self.constants)
        for name in logs.keys() & self.given:
            link = self.law.links[name]
            is_coordinate = link == POSITIVE or link.low < 0
            u[name] = logs[name] if is_coordinate else link.inverse(np.exp(logs[name]))
        life = self.law.life(u, self.typical.covariates)
        return life._replace(offset=life.offset - self.typical.log_time)

    @property
    def where(self) -> str:
        return _AT_THE_MEAN if set(self.given) & set(self.law.coefficients) else ""


@dataclass(frozen=True, eq=False)
class TypicalParameter:
    """The coordinate of one of the typical unit's parameters."""

    unit: TypicalUnit
    name: str
    dimension: Dimension | None

    def line(self, logs: Point) -> tuple[Array, Array]:
        """(slope, intercept)."""
        _, u, log_stretch = self.unit.life(logs)
        if self.dimension is None:
            return np.ones(()), u[self.name]
        slope = np.exp(self.dimension.at(u) * log_stretch * self.dimension.signed)
        return slope, self.dimension.stretched(u[self.name], u, log_stretch)

    def describe(self, link: Link, centre: float, sd: float) -> str:
        time = f" in a unit of time of {np.exp(self.unit.typical.log_time):.4g}"
        return _in_words(link, centre, sd) + (time if self.dimension else "") + self.unit.where


@dataclass(frozen=True, eq=False)
class TypicalQuantile:
    """The log of the typical unit's life at which log H reaches `level`.

    A `scale` of dimension d and coordinate u adds u / d to it. With no `scale`, the coefficients
    of a formula take its place.
    """

    unit: TypicalUnit
    level: float
    scale: tuple[str, Dimension] | None
    clamps: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """For shapes whose priors are not cut off: the range within which the time scale follows them.
    It would otherwise grow without limit as a shape runs away, and have no mean."""
    cured: float | None = None
    """The logit of the cured share at which `level` was found, if the level follows a free one."""

    @property
    def _failed(self) -> float:
        """The share of all units that has failed by this life."""
        assert self.cured is not None
        return float(-np.expm1(-np.exp(self.level)) * expit(-self.cured))

    def _level_at(self, u: Point) -> Array:
        """The data fix the share F of all units that has failed, so F / (1 - c) of the liable have.

        Smoothly, that stops short of a half, or of the share at `level` if that is greater. Fourth
        powers make the turn sharp enough to change a share of half that size by under 2%.
        """
        if self.cured is None:
            return np.array([self.level])
        most = max(-np.expm1(-np.exp(self.level)), 0.5)
        share = ((expit(-u[CURED]) / self._failed) ** 4 + most**-4) ** -0.25
        return np.atleast_1d(np.log(-np.log1p(-share)))

    def line(self, logs: Point) -> tuple[Array, Array]:
        """(slope, intercept)."""
        law, u, intercept = self.unit.life(logs)
        slope = np.ones(())
        if self.scale is not None:
            name, dimension = self.scale
            slope = 1 / dimension.at(u)
            intercept, u = intercept + slope * u[name], u | {name: np.zeros(1)}
            if name == INTERCEPT:
                u[str(law.scale)] = np.zeros(1)
        for name, (low, high) in self.clamps.items():
            beyond = softplus((u[name] - high) / _SOFTNESS) - softplus((low - u[name]) / _SOFTNESS)
            u = u | {name: u[name] - _SOFTNESS * beyond}
        return slope, intercept + law.log_time(self._level_at(u), unwrapped(law, u))

    def describe(self, link: Link, centre: float, sd: float) -> str:
        life = f"B{-100 * np.expm1(-np.exp(self.level)):.3g}"
        if self.cured is not None:
            life = f"about B{100 * self._failed:.3g} of all units"
            life += ", counted from the threshold" * (not self.unit.law.smooth)
        elif self.unit.law.boundaries:
            life += f" of the {self.unit.law.core.name} part"
        density = _in_words(POSITIVE, centre + self.unit.typical.log_time, sd)
        return f"{density} for {life}{self.unit.where}"


Statement = TypicalParameter | TypicalQuantile


def _in_words(link: Link, centre: float, sd: float) -> str:
    if link == POSITIVE:
        return f"lognormal(median {np.exp(centre):.4g}, log sd {sd:.3g})"
    scale = "" if link == REAL else " on its unconstrained scale"
    return f"normal(mean {centre:.4g}, sd {sd:.3g}){scale}"


@dataclass(frozen=True, repr=False)
class Normal(Placed):
    """Normal on a link's unconstrained scale, between two ends on that scale."""

    link: Link
    centre: float
    sd: float
    low: float = -np.inf
    high: float = np.inf
    of: Statement | None = None
    """What has this centre and sd, if not the coordinate itself. Then there are no ends."""
    per: float = 1.0
    """The change in this coefficient that adds 1 to its linear predictor."""

    def __repr__(self) -> str:
        if self.of is not None:
            return self.of.describe(self.link, self.centre, self.sd)
        text = _in_words(self.link, self.centre, self.sd)
        if np.isfinite(self.low):
            support = self._support()
            return f"{text} between {support.low:.3g} and {support.high:.3g}"
        return text

    def _support(self) -> Link:
        return Link(*(float(self.link.value(np.array(end))) for end in (self.low, self.high)))

    def _refers_to(self) -> tuple[str, ...]:
        return () if self.of is None else self.of.unit.given

    @property
    def _carries_the_unit(self) -> bool:
        """Whether the parameter changes with the unit of time."""
        return isinstance(self.of, TypicalQuantile) or bool(self.of and self.of.dimension)

    def conditional(self, logs: Point) -> tuple[Array, Array]:
        """The centre and the sd of the coordinate, given the parameters that it refers to."""
        if self.of is None:
            return np.array(self.centre), np.array(self.sd)
        slope, intercept = self.of.line(logs)
        return self.per * (self.centre - intercept) / slope, self.sd * np.abs(self.per / slope)

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        u = w if link == self.link else self.link.inverse(link.value(w))
        mass = ndtr((self.high - self.centre) / self.sd) - ndtr((self.low - self.centre) / self.sd)
        centre, sd = self.conditional(logs)
        z = (u - centre) / sd
        return np.asarray(
            -z * z / 2 - np.log(np.sqrt(2 * np.pi) * sd * mass) - self.link.log_slope(u)
        )

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        if link != self.link:
            return link.inverse(self.link.value(np.array(self.centre))), np.array(self.sd)
        return self.conditional(logs)


@dataclass(frozen=True, repr=False)
class UniformThreshold(Placed):
    """The typical unit's threshold is uniform, up to the failures' typical time.

    Whatever the slopes, a later threshold would come after some failure.
    """

    unit: TypicalUnit

    def __repr__(self) -> str:
        return f"uniform(0, {np.exp(self.unit.typical.log_time):.4g}){_AT_THE_MEAN}"

    def _refers_to(self) -> tuple[str, ...]:
        return self.unit.given

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        log_end = -self.unit.life(logs).offset
        return np.where(link.log_value(w) < log_end, -log_end, -np.inf)
