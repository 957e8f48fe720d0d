"""What the engine needs to know of a lifetime distribution."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lifebayes.families.mean import log_survival_integral
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point
from lifebayes.numerics.inversion import invert_increasing
from lifebayes.numerics.links import Link


class Outline(NamedTuple):
    """A sample's log times in brief, for starting values."""

    first: Array
    middle: Array
    last: Array
    spread: Array


class Predictor(NamedTuple):
    """A parameter's coordinate as a linear function of some of the design's columns."""

    intercept: str | None
    slopes: tuple[str, ...]
    columns: slice

    @property
    def names(self) -> tuple[str, ...]:
        return self.slopes if self.intercept is None else (self.intercept, *self.slopes)

    def design(self, covariates: Array) -> Array:
        """(rows, names), from the whole design (rows, columns)."""
        ones = np.ones((len(covariates), len(self.names) - len(self.slopes)))
        return np.hstack([ones, covariates[:, self.columns]])


class Life(NamedTuple):
    """The life of units at given covariates: a law, its parameters, and a log stretch of time."""

    law: "Law"
    u: Point
    offset: Array

    def log_cumulative(self, x: Array) -> Array:
        return self.law.log_cumulative(x - self.offset, self.u)

    def log_hazard(self, x: Array) -> Array:
        return self.law.stretched_hazard(x, self.offset, self.u)

    def log_time(self, y: Array) -> Array:
        return np.asarray(self.law.log_time(y, self.u) + self.offset)

    def flat(self, shape: tuple[int, ...]) -> "Life":
        u = {name: np.broadcast_to(each, shape).ravel() for name, each in self.u.items()}
        return Life(self.law, u, np.broadcast_to(self.offset, shape).ravel())

    def take(self, some: Array) -> "Life":
        """Some members of a flat one."""
        u = {name: each[some] for name, each in self.u.items()}
        return Life(self.law, u, self.offset[some])


def weighted_columns(u: Point, names: Sequence[str], columns: Sequence[Array] | Array) -> Array:
    """Σ coefficient × column, over as many of the columns as there are names."""
    return sum((x * u[name] for name, x in zip(names, columns, strict=False)), np.zeros(()))


class Law(ABC):
    """A family as functions of log time `x` and unconstrained parameters `u`.

    Working with log H keeps both tails: it is log F on the left and log(-log S) on the right.
    A value that rounding has destroyed is NaN, which means unknown; ±inf is a true limit.
    """

    name: str
    title: str
    links: Mapping[str, Link]

    support: tuple[float, float] = (0.0, np.inf)
    """The fixed range of lifetimes."""

    held: Mapping[str, float] = {}
    """Parameters that the standard form holds."""

    scale: str | None = None
    """The parameter whose coordinate, times `scale_sign`, is the log of the time scale."""
    scale_sign = 1.0

    power: str | None = None
    """The parameter whose coordinate, times `exponent(u)`, is added to log H: S = S0^λ."""

    cdf_power: str | None = None
    """The parameter λ in F = F0^λ. Like `power`, it can be huge without loss of accuracy."""

    slopes: tuple[str, ...] = ()
    """Coefficients of covariates, which stretch time before the law sees it."""

    ancillary: Mapping[str, Predictor] = {}
    """The parameters of `plain` that depend on covariates, whose columns follow the slopes'."""

    added: tuple[str, ...] = ()
    """The parameters that were added to `core`: "cured", "threshold" or both."""

    single_peak = False
    """Whether the likelihood is known to have at most one maximum."""

    costly_tails = False
    """Whether extreme parameters take much longer to evaluate, as in a formula typed by a user."""

    location_scale = False
    """Whether log time is a location-scale family, which has exact intervals."""

    limits: Mapping[tuple[tuple[str, int], ...], str] = {}
    """The families reached as parameters run up (+1) or down (-1) without end."""

    @abstractmethod
    def log_cumulative(self, x: Array, u: Point) -> Array:
        """The log cumulative hazard."""

    @abstractmethod
    def log_hazard(self, x: Array, u: Point) -> Array: ...

    def log_density(self, x: Array, u: Point) -> Array:
        """log f = log h - H. A law overrides this where f is cheaper than the two."""
        return np.asarray(self.log_hazard(x, u) - np.exp(self.log_cumulative(x, u)))

    @property
    def spares_some(self) -> bool:
        """Whether a share of the units is cured, and never fails."""
        return "cured" in self.added

    @property
    def has_threshold(self) -> bool:
        return "threshold" in self.added

    @property
    def core(self) -> "Law":
        """The family itself, without covariates, a cured share or a threshold."""
        return self

    @property
    def plain(self) -> "Law":
        """The law that one unit follows, once its ancillary parameters have their values."""
        return self

    @property
    def coefficients(self) -> tuple[str, ...]:
        """One for each column of the design: the slopes, and then the ancillary ones."""
        return sum((each.slopes for each in self.ancillary.values()), self.slopes)

    def own_point(self, u: Point, columns: Sequence[Array] | Array) -> Point:
        """The point for `plain`, given the design's columns laid out to broadcast against u."""
        for name, (intercept, slopes, own) in self.ancillary.items():
            level = weighted_columns(u, slopes, columns[own])
            u = {**u, name: level if intercept is None else level + u[intercept]}
        return u

    def life(self, u: Point, covariates: Array | None) -> Life:
        """At one row of the design, or at rows (rows, columns) that lie along the first axis."""
        if covariates is None:
            return Life(self, u, np.zeros(()))
        columns = covariates if covariates.ndim == 1 else covariates.T[..., None]
        if covariates.ndim == 2 and max((u[name].ndim for name in self.slopes), default=0) == 1:
            offset = covariates[:, : len(self.slopes)] @ self.effects(u)
        else:
            offset = weighted_columns(u, self.slopes, columns)
        return Life(self.plain, self.own_point(u, columns), offset)

    def final_cumulative(self, u: Point) -> Array:
        """H at infinite time, which is finite if some units never fail."""
        return np.array(np.inf)

    def value_slopes(self, u: Point, names: Sequence[str]) -> Array:
        """d parameter / d coordinate for each name, at a single point."""
        return np.asarray(np.exp([self.links[name].log_slope(u[name]).item() for name in names]))

    def effects(self, u: Point) -> Array:
        """The slopes as (covariates, batch); a design matrix times this is added to log time."""
        return np.stack(np.broadcast_arrays(*(np.atleast_1d(u[name]) for name in self.slopes)))

    def stretched_hazard(self, x: Array, offset: Array, u: Point) -> Array:
        """The log hazard of a life that is exp(offset) times as long."""
        if self.scale is None:
            return np.asarray(self.log_hazard(x - offset, u) - offset)
        # Moving the scale instead of the time keeps a huge offset from cancelling.
        return self.log_hazard(x, {**u, self.scale: u[self.scale] + self.scale_sign * offset})

    def exponent(self, u: Point) -> Array | float:
        return 1.0

    @property
    def multiplier(self) -> str | None:
        """The parameter that is itself λ in S = S0^λ, for which a gamma prior is conjugate."""
        return None if self.power == self.scale and self.scale_sign > 0 else self.power

    def level_and_slope(self, x: Array, u: Point) -> tuple[Array, Array]:
        """log H and its derivative in x. The second only steers searches, and may be NaN."""
        y = self.log_cumulative(x, u)
        return y, np.full(y.shape, np.nan)

    def first_guess(self, y: Array, u: Point) -> Array:
        """Where `log_time` starts, for flat arguments and a time scale of 1."""
        return np.zeros(len(y))

    def _flat_standard(self, u: Point, *others: Array) -> tuple[Point, Array, tuple[int, ...]]:
        """Flat parameters with a time scale of 1, the log scale taken out, and their shape."""
        origin = self.scale_sign * u[self.scale] if self.scale else np.zeros(())
        shapes = {name: np.zeros(()) if name == self.scale else u[name] for name in self.links}
        shape = np.broadcast_shapes(*map(np.shape, [*shapes.values(), *others]))
        flat = {name: np.broadcast_to(each, shape).ravel() for name, each in shapes.items()}
        return flat, origin, shape

    def log_time(self, y: Array, u: Point) -> Array:
        """The inverse of `log_cumulative`."""
        flat, origin, shape = self._flat_standard(u, y)
        targets = np.broadcast_to(y, shape).ravel()
        x = invert_increasing(
            lambda x, some: self.level_and_slope(x, {k: v[some] for k, v in flat.items()}),
            targets,
            self.first_guess(targets, flat),
        )
        return np.asarray(origin + x.reshape(shape))

    def log_mean(self, u: Point) -> Array:
        """The log of the mean life, which is the integral of S; +inf where there is none."""
        flat, origin, shape = self._flat_standard(u)
        integral = log_survival_integral(self.log_cumulative, self.log_time, flat)
        return np.asarray(origin + integral.reshape(shape))

    def starts(self, outline: Outline) -> list[Point]:
        """Starting points, the likeliest first. A missing coordinate is 0 or set by the data."""
        return [{}]


class ScaleLaw(Law):
    """A family given in standard form, as functions of z = log(time / scale)."""

    scale: str = "scale"

    @abstractmethod
    def standard_cumulative(self, z: Array, u: Point) -> Array: ...

    @abstractmethod
    def standard_hazard(self, z: Array, u: Point) -> Array:
        """log(dH / dz), which is log(t h(t)). In this form a huge log scale cancels nowhere."""

    @abstractmethod
    def standard_time(self, y: Array, u: Point) -> Array: ...

    def standard_density(self, z: Array, u: Point) -> Array:
        """log(dF / dz), which is log(t f(t))."""
        return np.asarray(self.standard_hazard(z, u) - np.exp(self.standard_cumulative(z, u)))

    def standard_mean(self, u: Point) -> Array:
        return super().log_mean({**u, self.scale: np.zeros(())})

    def log_cumulative(self, x: Array, u: Point) -> Array:
        return self.standard_cumulative(x - u[self.scale], u)

    def log_hazard(self, x: Array, u: Point) -> Array:
        log_hazard = self.standard_hazard(x - u[self.scale], u) - x
        if x.min(initial=0.0) > LOG_ZERO:
            return log_hazard
        # At time 0 the hazard is its limit: a constant, 0 or infinite.
        near, nearer = (self.standard_hazard(np.array(z), u) - z for z in (-64.0, -128.0))
        way = self.standard_hazard(np.array(-1e150), u) + 1e150
        limit = np.where(np.abs(nearer - near) < 1e-11, near, np.where(way > 0, np.inf, -np.inf))
        return np.where(x <= LOG_ZERO, limit - u[self.scale], log_hazard)

    def log_density(self, x: Array, u: Point) -> Array:
        if not x.min(initial=0.0) > LOG_ZERO:  # so written that a NaN cannot hide a time of 0
            return super().log_density(x, u)
        return self.standard_density(x - u[self.scale], u) - x

    def log_time(self, y: Array, u: Point) -> Array:
        return self.standard_time(y, u) + u[self.scale]

    def log_mean(self, u: Point) -> Array:
        return self.standard_mean(u) + u[self.scale]


def positive(*names: str) -> dict[str, Link]:
    return dict.fromkeys(names, Link(0.0, np.inf))
