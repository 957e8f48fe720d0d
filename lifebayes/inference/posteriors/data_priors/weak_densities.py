"""The densities that `Weak()` becomes.

Most are normal for some feature v of the typical unit (see `weak_pilot.py`), such as the log of a
quantile of its life. Given the other parameters, v is linear in one coordinate w:

    v = slope × w + shift.

So v ~ N(centre, sd²) is the conditional prior w ~ N((centre - shift) / slope, (sd / slope)²).
A `Feature` gives that line. Its argument `logs` is that of `Prior._log_density`, and all its
results broadcast against the arrays there.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

from lifebayes.families.dimensions import Dimension
from lifebayes.families.law import Law, Life, Model
from lifebayes.inference.posteriors.data_priors.weak_pilot import Typical
from lifebayes.numerics.arrays import Array, Point, softplus
from lifebayes.numerics.links import POSITIVE, REAL, Link
from lifebayes.priors import Prior, ScipyPrior

AT_THE_MEAN = " at the mean covariates of the failures"
# The width of a clamp's corner, in a log shape. A kink would slow every rule of integration, and a
# much wider corner would move the shapes that lie well inside the range.
_SOFTNESS = 0.1


class Placed(Prior):
    """A prior that stands for `Weak()` in one sample."""


class Uniform(ScipyPrior, Placed):
    def __init__(self, low: float, high: float) -> None:
        super().__init__(stats.uniform(low, high - low))


@dataclass(frozen=True, eq=False)
class TypicalUnit:
    """The typical unit's life, as a function of the free parameters `given`."""

    model: Model
    typical: Typical
    given: tuple[str, ...]
    constants: Point
    """The coordinates of all the other parameters, and guesses for the given ones."""

    def life(self, logs: Point) -> Life:
        """With the typical time as the unit of time."""
        u = dict(self.constants)
        for name in logs.keys() & self.given:
            link = self.model.links[name]
            is_coordinate = link == POSITIVE or link.low < 0
            u[name] = logs[name] if is_coordinate else link.inverse(np.exp(logs[name]))
        life = self.model.life(u, self.typical.covariates)
        return life._replace(offset=life.offset - self.typical.log_time)

    @property
    def where(self) -> str:
        return AT_THE_MEAN if set(self.given) & set(self.model.coefficients) else ""


@dataclass(frozen=True, eq=False)
class TypicalParameter:
    """The coordinate of one of the typical unit's parameters.

    For a life stretched by c, a coordinate w of dimension d becomes w + d log c, or w c^d if it is
    signed.
    """

    unit: TypicalUnit
    name: str
    dimension: Dimension | None

    def line(self, logs: Point) -> tuple[Array, Array]:
        """(slope, shift)."""
        _, u, log_c = self.unit.life(logs)
        if self.dimension is None:
            return np.ones(()), u[self.name]
        slope = np.exp(self.dimension.at(u) * log_c) if self.dimension.signed else np.ones(())
        return slope, self.dimension.stretched(u[self.name], u, log_c)

    def describe(self, link: Link, centre: float, sd: float) -> str:
        time = f" in a unit of time of {np.exp(self.unit.typical.log_time):.4g}"
        return _in_words(link, centre, sd) + (time if self.dimension else "") + self.unit.where


@dataclass(frozen=True, eq=False)
class Level:
    """Which quantile of the plain family takes the time scale's prior."""

    log_cumulative: float
    name: str
    """What a summary calls it."""
    follows: tuple[str, ...] = ()
    """The parameters of a unit with which a subclass moves it."""

    def at(self, u: Point) -> Array:
        """The family's log H at that quantile, for a unit with the parameters u."""
        return np.array([self.log_cumulative])


def _clamped(u: Array, low: float, high: float) -> Array:
    """u - max(u - high, 0) + max(low - u, 0), with each corner rounded as a softplus."""
    above = _SOFTNESS * softplus((u - high) / _SOFTNESS)
    below = _SOFTNESS * softplus((low - u) / _SOFTNESS)
    return np.asarray(u - above + below)


@dataclass(frozen=True, eq=False)
class TypicalQuantile:
    """The log of a quantile of the typical unit's life, in the plain family.

    For a time scale of dimension d and coordinate w, it is w / d + the log quantile at w = 0.
    """

    unit: TypicalUnit
    family: Law
    level: Level
    scale: tuple[str, Dimension] | None
    """None if the parameters that set the time scale add to log time directly."""
    clamps: Mapping[str, tuple[float, float]]
    """For shapes whose priors are not truncated: the range in which the time scale follows them.
    It would otherwise grow without limit as a shape runs away, and have no mean."""

    def line(self, logs: Point) -> tuple[Array, Array]:
        """(slope, shift)."""
        _, u, shift = self.unit.life(logs)
        slope = np.ones(())
        if self.scale is not None:
            name, dimension = self.scale
            slope = 1 / dimension.at(u)
            shift = shift + slope * u[name]
            u = u | {name: np.zeros(1)}
        u = u | {name: _clamped(u[name], *ends) for name, ends in self.clamps.items()}
        return slope, shift + self.family.log_time(self.level.at(u), u)

    def describe(self, link: Link, centre: float, sd: float) -> str:
        density = _in_words(POSITIVE, centre + self.unit.typical.log_time, sd)
        return f"{density} for {self.level.name}{self.unit.where}"


Feature = TypicalParameter | TypicalQuantile


def _in_words(link: Link, centre: float, sd: float) -> str:
    if link == POSITIVE:
        return f"lognormal(median {np.exp(centre):.4g}, log sd {sd:.3g})"
    scale = "" if link == REAL else " on its unconstrained scale"
    return f"normal(mean {centre:.4g}, sd {sd:.3g}){scale}"


@dataclass(frozen=True, repr=False)
class Normal(Placed):
    """Normal on a link's unconstrained scale, and truncated to (low, high) on that scale."""

    link: Link
    centre: float
    sd: float
    low: float = -np.inf
    high: float = np.inf
    of: Feature | None = None
    """What has this centre and sd, if not the coordinate itself. Then it is not truncated."""
    per: float = 1.0
    """The change in this parameter's coordinate that adds 1 to the w of the feature's line."""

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
        if isinstance(self.of, TypicalParameter):
            return self.of.dimension is not None
        return isinstance(self.of, TypicalQuantile)

    def conditional(self, logs: Point) -> tuple[Array, Array]:
        """The centre and the sd of the coordinate, given the parameters that it refers to."""
        if self.of is None:
            return np.array(self.centre), np.array(self.sd)
        slope, shift = self.of.line(logs)
        return self.per * (self.centre - shift) / slope, self.sd * np.abs(self.per / slope)

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        """log(φ(z) / (sd × the mass between the ends)) - log(d value / du), for a coordinate u."""
        u = w if link == self.link else self.link.inverse(link.value(w))
        mass = ndtr((self.high - self.centre) / self.sd) - ndtr((self.low - self.centre) / self.sd)
        centre, sd = self.conditional(logs)
        z = (u - centre) / sd
        of_coordinate = -z * z / 2 - np.log(np.sqrt(2 * np.pi) * sd * mass)
        return np.asarray(of_coordinate - self.link.log_slope(u))

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        if link != self.link:
            return link.inverse(self.link.value(np.array(self.centre))), np.array(self.sd)
        return self.conditional(logs)
