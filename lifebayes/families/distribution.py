"""One member of a family, with scipy's method names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifebayes.errors import LifeBayesError, generator
from lifebayes.families.found import FoundLaw, first_known
from lifebayes.families.law import Law, Model
from lifebayes.families.registry import coordinates, find_law
from lifebayes.families.scipy_law import shape_names
from lifebayes.numerics.arrays import Array, Point, log_time, quiet


class Distribution:
    """A lifetime distribution with known parameters, as `distribution` returns it.

    Its methods have the names that scipy.stats uses. They give a number for a number, and an array
    of the same shape for an array.
    """

    def __init__(self, model: Model, point: Point) -> None:
        self._model, self._law, self._point = model, model.law, point

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}={link.value(self._point[name]):g}" for name, link in self._law.links.items()
        )
        return f"distribution({self._law.as_typed}, {values})"

    def _level(self, x: Array, accurate: bool) -> Array:
        """log H. Unless it must be `accurate`, a tail that a user's formula rounds will serve."""
        law = self._law
        if not isinstance(law, FoundLaw):
            return law.log_cumulative(x, self._point)
        routes = [law.accurate_cumulative] + ([] if accurate else [law.rounded_cumulative])
        return first_known(routes, x, self._point)

    def _cumulative(self, x: ArrayLike, accurate: bool = False) -> Array:
        time = np.asarray(x, dtype=float)
        cumulative = np.exp(self._level(log_time(time), accurate))
        low, high = self._law.support
        final = self._law.final_cumulative(self._point)
        return np.where(time <= low, 0.0, np.where(time >= high, final, cumulative))

    def _log_hazard(self, x: ArrayLike) -> Array:
        time = np.asarray(x, dtype=float)
        return np.where(time < 0, -np.inf, self._law.log_hazard(log_time(time), self._point))

    def _time(self, cumulative: Array) -> Array:
        """The time at which the cumulative hazard reaches a value."""
        time = np.exp(self._law.log_time(np.log(cumulative), self._point))
        high = self._law.support[1]
        start = self._law.earliest(self._point)
        time = np.clip(time, start, high)
        return np.where(cumulative == 0, start, np.where(cumulative == np.inf, high, time))

    @quiet
    def logsf(self, x: ArrayLike) -> Any:
        """Compute the logarithm of the reliability, which is minus the cumulative hazard.

        Args:
            x: An age, or an array of ages.

        Returns:
            log R(x), which stays accurate where R(x) itself would round to 0.
        """
        return 0.0 - self._cumulative(x, accurate=True)

    @quiet
    def sf(self, x: ArrayLike) -> Any:
        """Compute the reliability, which is also called the survival function.

        Args:
            x: An age, or an array of ages.

        Returns:
            R(x), the probability that a unit outlives each age.

        Examples:
            >>> import lifebayes as lb
            >>> lb.distribution("lomax", shape=1, scale=1).sf([0, 1, 3]).round(4).tolist()
            [1.0, 0.5, 0.25]
        """
        return np.exp(-self._cumulative(x))

    @quiet
    def cdf(self, x: ArrayLike) -> Any:
        """Compute the cumulative distribution function.

        Args:
            x: An age, or an array of ages.

        Returns:
            F(x) = 1 - R(x), the probability that a unit has failed by each age.
        """
        return -np.expm1(-self._cumulative(x))

    @quiet
    def hazard(self, x: ArrayLike) -> Any:
        """Compute the hazard, which is the failure rate among the units that have reached an age.

        Args:
            x: An age, or an array of ages.

        Returns:
            h(x) = f(x) / R(x), the density divided by the reliability.

        Examples:
            >>> import lifebayes as lb
            >>> lb.distribution("weibull", shape=2, scale=1).hazard([1, 3]).round(4).tolist()
            [2.0, 6.0]
        """
        return np.exp(self._log_hazard(x))

    @quiet
    def logpdf(self, x: ArrayLike) -> Any:
        """Compute the logarithm of the probability density.

        Args:
            x: An age, or an array of ages.

        Returns:
            log f(x), which is -inf at an age where no unit can fail.
        """
        time = np.asarray(x, dtype=float)
        log_density = self._law.log_density(log_time(time), self._point)
        ended = self._cumulative(x, accurate=True) == np.inf
        return np.where((time < 0) | ended, -np.inf, log_density)[()]

    @quiet
    def pdf(self, x: ArrayLike) -> Any:
        """Compute the probability density.

        Args:
            x: An age, or an array of ages.

        Returns:
            f(x), the derivative of the cumulative distribution function.
        """
        return np.exp(self.logpdf(x))

    @quiet
    def ppf(self, q: ArrayLike) -> Any:
        """Compute a quantile, which is the inverse of `cdf`.

        Args:
            q: A probability from 0 to 1, or an array of them. For the B10 life it is 0.1.

        Returns:
            The age by which the fraction `q` of the units has failed, or inf if so many never fail.

        Examples:
            The median of an exponential is log(2) / rate.

            >>> import lifebayes as lb
            >>> round(float(lb.distribution("exponential", rate=0.1).ppf(0.5)), 3)
            6.931
        """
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
        """Draw random lifetimes.

        Args:
            size: The number of lifetimes, or the shape of their array. By default one is drawn.
            random_state: A whole number or a numpy Generator, which makes the draws repeatable.
            seed: Another name for `random_state`, which is used only if that is not given.

        Returns:
            One lifetime, or an array of them. A unit that never fails has the lifetime inf.

        Examples:
            >>> import lifebayes as lb
            >>> lives = lb.distribution("exponential", rate=0.5).rvs(100_000, seed=1)
            >>> round(float(lives.mean()), 1)
            2.0
        """
        rng = generator(seed if random_state is None else random_state)
        return self._time(np.asarray(rng.standard_exponential(size)))[()]

    @quiet
    def mean(self) -> float:
        """Compute the mean life, which is also called the mean time to failure.

        Returns:
            The mean. It is inf if some units never fail, or if the tail is too heavy to have one.

        Examples:
            >>> import lifebayes as lb
            >>> round(lb.distribution("gamma", shape=3, scale=2).mean(), 4)
            6.0
        """
        return float(np.exp(self._law.log_mean(self._point)))


def member(law: Law, values: Mapping[str, float]) -> Distribution:
    point = coordinates(law, {**law.held, **values})
    if missing := [name for name in law.links if name not in point]:
        raise LifeBayesError(f"{law.name} needs a value for {' and '.join(missing)}.")
    return Distribution(law, point)


@quiet
def distribution(dist: Any, /, **parameters: float) -> Distribution:
    """Make a lifetime distribution whose parameters are all known.

    Use it to compute probabilities, or as the assumed truth for `plan`, `optimal_scheme` and the
    `sample` method of a censoring scheme.

    Args:
        dist: The family: a name such as "weibull", a `Family`, a scipy.stats family, a `Cure` or a
            `Threshold`.
        **parameters: The value of each parameter, by name. In ghl, exhl and burr12, `scale` is 1
            unless it is given.

    Returns:
        A distribution with the methods `pdf`, `logpdf`, `cdf`, `sf`, `logsf`, `hazard`, `ppf`,
        `rvs` and `mean`.

    Examples:
        A Weibull's reliability at its scale is exp(-1), whatever its shape.

        >>> import lifebayes as lb
        >>> life = lb.distribution("weibull", shape=2, scale=100)
        >>> round(float(life.sf(100)), 4)
        0.3679
    """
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
