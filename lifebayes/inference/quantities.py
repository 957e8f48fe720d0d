"""The things that are estimated: functions of the parameters, each with its range."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lifebayes.families.law import Law
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, log1mexp, log_time
from lifebayes.numerics.links import POSITIVE, REAL, SURVIVAL, Link


@dataclass(frozen=True, eq=False)
class Quantity:
    name: str
    coordinate: Callable[[Point], Array]
    """The quantity on its unconstrained scale, which `link` maps to its own."""
    link: Link
    degree: float | None = None
    """d coordinate / d log λ for the law's multiplier λ, where that is a known constant."""
    stable: bool = False
    """Whether it is a parameter, a quantile or R(t): exact intervals exist for these."""

    def value(self, u: Point) -> Array:
        return self.link.value(self.coordinate(u))

    def log_value(self, u: Point) -> Array:
        return self.link.log_value(self.coordinate(u))

    def logarithm(self) -> "Quantity":
        return Quantity(f"log {self.name}", self.log_value, REAL, 0.0 if self.degree == 0 else None)


def label(number: float) -> str:
    return f"{number:.12g}"


class Quantities:
    """The standard quantities of a law, at one setting of its covariates."""

    def __init__(self, law: Law, covariates: Array | None = None) -> None:
        self._law = law
        self._setting = [] if covariates is None else list(zip(law.slopes, covariates, strict=True))
        # Where λ is a rate, it scales time as well as the hazard.
        self._time_degree = -1.0 if law.multiplier == law.scale else None

    def offset(self, u: Point) -> Array:
        """The log of the factor by which the covariates stretch time."""
        return sum((value * u[name] for name, value in self._setting), np.zeros(()))

    def parameter(self, name: str) -> Quantity:
        return Quantity(
            name,
            lambda u: u[name],
            self._law.links[name],
            float(name == self._law.multiplier),
            True,
        )

    def reliability(self, t: float) -> Quantity:
        if t == 0:
            return Quantity("R(0)", lambda u: np.array(-LOG_ZERO), SURVIVAL, 0.0, True)
        x = log_time(np.array(t))
        return Quantity(
            f"R({label(t)})",
            lambda u: -self._law.log_cumulative(x - self.offset(u), u),
            SURVIVAL,
            -1.0,
            True,
        )

    def hazard(self, t: float) -> Quantity:
        x = log_time(np.array(t))

        def log_hazard(u: Point) -> Array:
            return self._law.stretched_hazard(x, self.offset(u), u)

        return Quantity(f"h({label(t)})", log_hazard, POSITIVE, 1.0)

    def quantile(self, p: float) -> Quantity:
        y = np.log(-np.log1p(-np.array(p)))
        return Quantity(
            f"quantile({label(p)})",
            lambda u: self._law.log_time(y, u) + self.offset(u),
            POSITIVE,
            self._time_degree,
            True,
        )

    def cumulative_between(self, start: float, end: float) -> Quantity:
        def log_increase(u: Point) -> Array:
            before, after = (
                self._law.log_cumulative(log_time(np.array(t)), u) for t in (start, end)
            )
            return np.asarray(after + log1mexp(after - before))

        return Quantity("the expected count", log_increase, POSITIVE, 1.0)

    def mean_life(self) -> Quantity:
        return Quantity(
            "mean life",
            lambda u: self._law.log_mean(u) + self.offset(u),
            POSITIVE,
            self._time_degree,
        )

    def curves(self, times: Array) -> list[Quantity]:
        """R(t) and h(t) at each time, as comparisons and studies report them."""
        return [make(float(t)) for t in times for make in (self.reliability, self.hazard)]
