"""One member of a family, with scipy's method names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifebayes.errors import LifeBayesError, generator
from lifebayes.families.law import Law
from lifebayes.families.registry import coordinates, find_law
from lifebayes.families.scipy_law import shape_names
from lifebayes.families.wrapped import THRESHOLD
from lifebayes.numerics.arrays import Array, Point, log_time, quiet


class Distribution:
    """A family with all its parameters given. `distribution` makes one."""

    def __init__(self, law: Law, point: Point) -> None:
        self._law, self._point = law, point

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}={link.value(self._point[name]):g}" for name, link in self._law.links.items()
        )
        core = self._law.core.name
        family = (
            self._law.name.replace(f"({core})", f"({core!r})") if self._law.added else repr(core)
        )
        return f"distribution({family}, {values})"

    def _cumulative(self, x: ArrayLike) -> Array:
        time = np.asarray(x, dtype=float)
        cumulative = np.exp(self._law.log_cumulative(log_time(time), self._point))
        low, high = self._law.support
        final = self._law.final_cumulative(self._point)
        return np.where(time <= low, 0.0, np.where(time >= high, final, cumulative))

    def _log_hazard(self, x: ArrayLike) -> Array:
        time = np.asarray(x, dtype=float)
        return np.where(time < 0, -np.inf, self._law.log_hazard(log_time(time), self._point))

    def _time(self, cumulative: Array) -> Array:
        """The time at which the cumulative hazard reaches a value."""
        time = np.exp(self._law.log_time(np.log(cumulative), self._point))
        low, high = self._law.support
        start = np.exp(self._point[THRESHOLD]) if THRESHOLD in self._law.added else low
        time = np.clip(time, start, high)
        return np.where(cumulative == 0, start, np.where(cumulative == np.inf, high, time))

    @quiet
    def logsf(self, x: ArrayLike) -> Any:
        return 0.0 - self._cumulative(x)

    @quiet
    def sf(self, x: ArrayLike) -> Any:
        return np.exp(-self._cumulative(x))

    @quiet
    def cdf(self, x: ArrayLike) -> Any:
        return -np.expm1(-self._cumulative(x))

    @quiet
    def hazard(self, x: ArrayLike) -> Any:
        return np.exp(self._log_hazard(x))

    @quiet
    def logpdf(self, x: ArrayLike) -> Any:
        time = np.asarray(x, dtype=float)
        log_density = self._law.log_density(log_time(time), self._point)
        return np.where((time < 0) | (self._cumulative(x) == np.inf), -np.inf, log_density)[()]

    @quiet
    def pdf(self, x: ArrayLike) -> Any:
        return np.exp(self.logpdf(x))

    @quiet
    def ppf(self, q: ArrayLike) -> Any:
        probability = np.asarray(q, dtype=float)
        if ((probability < 0) | (probability > 1)).any():
            raise LifeBayesError("ppf takes probabilities between 0 and 1.")
        return self._time(-np.log1p(-probability))[()]

    @quiet
    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Any = None,
        *,
        seed: Any = None,
    ) -> Any:
        """Random lifetimes, inf for cured units. `seed` is another name for `random_state`."""
        rng = generator(seed if random_state is None else random_state)
        return self._time(np.asarray(rng.standard_exponential(size)))[()]

    @quiet
    def mean(self) -> float:
        """The mean life; inf where some units never fail, or the tail is too heavy to have one."""
        return float(np.exp(self._law.log_mean(self._point)))


def member(law: Law, values: Mapping[str, float]) -> Distribution:
    point = coordinates(law, {**law.held, **values})
    if missing := [name for name in law.links if name not in point]:
        raise LifeBayesError(f"{law.name} needs a value for {' and '.join(missing)}.")
    return Distribution(law, point)


@quiet
def distribution(dist: Any, /, **parameters: float) -> Distribution:
    """A member of a family, as in `distribution("ghl", shape=2, scale=1.2)`."""
    return member(find_law(dist), parameters)


def checked_distribution(given: Any) -> Distribution:
    """Our own distribution, or a frozen scipy one made into it."""
    if isinstance(given, Distribution):
        return given
    if hasattr(given, "dist") and hasattr(given, "kwds"):
        law = find_law(given.dist)
        names = [*shape_names(given.dist), "loc", "scale"]
        values = {"scale": 1.0} | dict(zip(names, given.args, strict=False)) | given.kwds
        if "scale" not in law.links and values.pop("scale") != 1:
            raise LifeBayesError(f"{law.name} has a fixed range here, so its scale must be 1.")
        if values.pop("loc", 0) == 0:
            return member(law, values)
    raise LifeBayesError(
        "Give a distribution with its parameters, such as distribution('weibull', shape=2, "
        f"scale=100), or a frozen scipy one with loc=0; not {given!r}."
    )
