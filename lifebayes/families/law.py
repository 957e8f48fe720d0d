"""The two things that can be fitted: a `Model`, and its simplest kind, a `Law`.

A law is one family of lifetime distributions. A model says which member of a law each unit follows,
given the parameters and the unit's covariates. That is the unit's `Life`. The models that are made
from other models are in `lifebayes.models`.

Throughout, `x` is a log time, `y` is a log cumulative hazard, and `u` is a point: the parameters by
name, each on its unconstrained scale. All are arrays that broadcast against one another.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.mean import log_survival_integral
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point
from lifebayes.numerics.inversion import invert_increasing
from lifebayes.numerics.links import Link
from lifebayes.numerics.stencil import Local

NO_STRETCH = np.zeros(())
NO_COLUMNS = np.zeros(0)
TRIAL_COORDINATES = np.array([-0.7, 0.3, 1.1])  # unremarkable values of any parameter
_HUGE_LOG_HAZARD = 1e6  # past this, a hazard is taken to be 0 or infinite


class Outline(NamedTuple):
    """A sample's log times in brief, for starting values. Each is (batch,)."""

    first: Array
    middle: Array
    last: Array
    spread: Array


class Life(NamedTuple):
    """A unit's life: exp(offset) times a life from the law with the parameters u."""

    law: "Law"
    u: Point
    offset: Array

    def log_cumulative(self, x: Array) -> Array:
        return self.law.log_cumulative(x if self.offset is NO_STRETCH else x - self.offset, self.u)

    def log_hazard(self, x: Array) -> Array:
        return self._rate(self.law.log_hazard, x)

    def log_density(self, x: Array) -> Array:
        return self._rate(self.law.log_density, x)

    def log_time(self, y: Array) -> Array:
        return np.asarray(self.law.log_time(y, self.u) + self.offset)

    def _rate(self, log_rate: Callable[[Array, Point], Array], x: Array) -> Array:
        """A life c times as long has the hazard h(t / c) / c, and likewise the density."""
        law, u, offset = self
        if offset is NO_STRETCH:
            return log_rate(x, u)
        if law.scale is None:
            return np.asarray(log_rate(x - offset, u) - offset)
        # Moving the scale instead of the time keeps a huge offset from cancelling.
        return log_rate(x, {**u, law.scale: u[law.scale] + law.scale_sign * offset})

    def flat(self, shape: tuple[int, ...]) -> "Life":
        u = {name: np.broadcast_to(each, shape).ravel() for name, each in self.u.items()}
        return Life(self.law, u, np.broadcast_to(self.offset, shape).ravel())

    def take(self, some: Array) -> "Life":
        """Some members of a flat one."""
        u = {name: each[some] for name, each in self.u.items()}
        return Life(self.law, u, self.offset[some])


class RowBlock(NamedTuple):
    """Rows of one kind, laid out to broadcast against a point."""

    x: Array
    entry: Array | None
    """The log of the age from which the unit was watched, or at which its interval began."""
    columns: Array
    """The rows' covariates, along the first axis."""


Term = Callable[[Life, RowBlock], Array]
"""What each row adds to the log-likelihood, for each unit that it stands for."""


class Boundary(NamedTuple):
    """A parameter's value of 0, at which the model is a simpler one: `Model.without` gives it."""

    noun: str
    """What the parameter is called in a sentence."""
    proper_prior: str
    """An example of one, as code. An improper prior may have infinite mass at the boundary."""
    coefficients: tuple[str, ...] = ()
    """Those that have taken the parameter's place, if it depends on covariates."""


class Model(ABC):
    """Parameters, and the life of a unit. All else that is declared here has a safe default."""

    name: str
    title: str
    links: Mapping[str, Link]
    """The parameters in order, each with the map from its unconstrained scale to its range."""
    support: tuple[float, float] = (0.0, np.inf)
    """The fixed range of lifetimes."""
    held: Mapping[str, float] = {}
    """Parameters that the standard form holds."""
    replaced: Mapping[str, str] = {}
    """For names that a user may take for parameters: a sentence on what has taken their place."""
    terms: Mapping[str, Term] = {}
    """By kind of row, any term of the likelihood that is not that of `inference/terms.py`."""

    # What the parameters do.

    scale: str | None = None
    """The parameter whose coordinate, times `scale_sign`, is the log of the time scale."""
    scale_sign = 1.0
    ages: tuple[str, ...] = ()
    """Parameters that are themselves ages, which the failures bound."""
    dimensions: Mapping[str, float] = {}
    """The power of the unit of time in a parameter whose coordinate is its log: 1 for a time, and
    -1 for a rate. The plain family's own time scale needs no entry. See `dimensions.py`."""
    coefficients: tuple[str, ...] = ()
    """Parameters that multiply a covariate."""
    one_shape = True
    """Whether all units have one distribution, up to a stretch of time."""

    # Edges: where the usual theory of a smooth peak fails.

    boundaries: Mapping[str, Boundary] = {}
    limits: Mapping[tuple[tuple[str, int], ...], str] = {}
    """The families reached as parameters run up (+1) or down (-1) without end."""
    smooth = True
    """Whether R(t) has derivatives in the parameters at every age."""
    spares_some = False
    """Whether some of the units never fail."""

    # Shortcuts. Each only saves time, and leaves every answer as it is.

    power: str | None = None
    """The parameter whose coordinate, times `exponent(u)`, is added to log H: S = S0^λ."""
    cdf_power: str | None = None
    """The parameter λ in F = F0^λ. Like `power`, it can be huge without loss of accuracy."""
    single_peak = False
    """Whether the likelihood has at most one maximum, for any data. This must be a theorem: no
    rival peak is then looked for, so a wrong claim would hide one."""

    @property
    @abstractmethod
    def law(self) -> "Law":
        """The family of each unit's life."""

    @property
    @abstractmethod
    def core(self) -> "Law":
        """The plain family from which the model was made."""

    @abstractmethod
    def life_given(self, u: Point, columns: Array) -> Life:
        """The life of units whose covariates are `columns[j]`, which broadcast against u."""

    def life(self, u: Point, covariates: Array | None) -> Life:
        """The same at one row (columns,), or at rows (rows, columns) down the first axis."""
        if covariates is None:
            return self.life_given(u, NO_COLUMNS)
        return self.life_given(u, covariates if covariates.ndim == 1 else covariates.T[..., None])

    def without(self, name: str) -> "Model":
        """The simpler model at one of the `boundaries`. Other parameters keep their names."""
        raise KeyError(name)

    def exponent(self, u: Point) -> Array | float:
        """d log H / d (the coordinate of `power`). For a Weibull's scale it is minus the shape."""
        return 1.0

    @property
    def multiplier(self) -> str | None:
        """The parameter that is itself λ in S = S0^λ, for which a gamma prior is conjugate."""
        return None if self.power == self.scale and self.scale_sign > 0 else self.power

    def derivatives(
        self,
        summands: Sequence[tuple[Term, Rows]],
        centre: Point,
        names: Sequence[str],
        axes: Array,
        time_unit: Array,
    ) -> Local | None:
        """A shortcut to `Likelihood.local`, or None to difference in all the parameters."""
        return None

    def value_slopes(self, u: Point, names: Sequence[str]) -> Array:
        """d parameter / d coordinate for each name, at a single point."""
        return np.asarray(np.exp([self.links[name].log_slope(u[name]).item() for name in names]))

    @property
    def as_typed(self) -> str:
        """What a user passes as `dist` for it, such as Cure('weibull')."""
        core = self.core.name
        return repr(core) if self.name == core else self.name.replace(f"({core})", f"({core!r})")


class Law(Model):
    """A family of distributions, and so a model in which all units are alike.

    Working with log H keeps both tails: it is log F on the left and log(-log S) on the right.
    A value that rounding has destroyed is NaN, which means unknown; ±inf is a true limit.
    """

    costly_tails = False
    """Whether extreme parameters take much longer to evaluate, as in a formula typed by a user."""
    location_scale = False
    """Whether log time is a location-scale family, which has exact intervals."""

    @abstractmethod
    def log_cumulative(self, x: Array, u: Point) -> Array:
        """The log cumulative hazard."""

    @abstractmethod
    def log_hazard(self, x: Array, u: Point) -> Array: ...

    def log_density(self, x: Array, u: Point) -> Array:
        """log f = log h - H. A law overrides this where f is cheaper than the two."""
        return np.asarray(self.log_hazard(x, u) - np.exp(self.log_cumulative(x, u)))

    @property
    def law(self) -> "Law":
        return self

    @property
    def core(self) -> "Law":
        return self

    def life_given(self, u: Point, columns: Array) -> Life:
        return Life(self, u, NO_STRETCH)

    def earliest(self, u: Point) -> Array:
        """The age before which no unit fails."""
        return np.array(self.support[0])

    def has_finite_hazard(self, x: Array | float, held: Point) -> bool:
        """Whether the hazard at a log time is finite and positive, whatever is not held."""
        u = {name: held[name].ravel()[:1] for name in self.links if name in held}
        u = dict.fromkeys(self.links, TRIAL_COORDINATES) | u
        return bool((np.abs(self.log_hazard(np.full(1, x), u)) < _HUGE_LOG_HAZARD).all())

    def final_cumulative(self, u: Point) -> Array:
        """H at infinite time, which is finite if some units never fail."""
        return np.array(np.inf)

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
