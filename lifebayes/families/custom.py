"""A user's own family, made into a law."""

import dis
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from lifebayes.errors import LifeBayesError
from lifebayes.families.formulas.traced import logarithm
from lifebayes.families.formulas.tracing import trace
from lifebayes.families.found import FAR_LOG_TIMES, FoundLaw, Route, first_known, unrounded
from lifebayes.families.snapshot import Snapshot
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import POSITIVE, Link

_METHODS = ("cumulative_hazard", "cdf", "hazard", "pdf")


class Family:
    """The base class for a lifetime distribution of your own. Pass your subclass as `dist`.

    Set `parameters`, and define either `cdf` or `cumulative_hazard`. The method takes the time `t`
    and then the parameters by name, and must use numpy operations that broadcast. Type the formula
    as it is printed: it is rearranged so that both tails stay accurate. You may also define
    `hazard` or `pdf` in the same way; otherwise they are derived. `check_family` tests the
    definition. The methods may read attributes and other variables, whose values are taken afresh
    by each call that is given the family.

    Attributes:
        parameters: A dict that gives the range (low, high) of each parameter by name, or a list of
            the names if all the parameters are positive.
        name: What summaries call the family. The default is the name of the class.
        start: An optional dict of typical parameter values, which help the search for estimates.
        support: The fixed range of the lifetimes, such as (0, 1). The default is (0, inf).

    Examples:
        For this family the MLE is the number of failures over the sum of t², which is 3 / 30.

        >>> import numpy as np
        >>> import lifebayes as lb
        >>> class LinearHazard(lb.Family):
        ...     parameters = ["a"]
        ...
        ...     def cdf(self, t, a):
        ...         return 1 - np.exp(-a * t**2)
        >>> lb.fit([1, 2, 5], dist=LinearHazard).params.round(4).to_dict()
        {'a': 0.1}
    """

    name: str
    parameters: Mapping[str, tuple[float, float]] | Sequence[str]
    start: Mapping[str, float] = {}
    support: tuple[float, float] = (0.0, math.inf)


def _links(family: Family, name: str) -> dict[str, Link]:
    given = getattr(family, "parameters", None)
    if not given or isinstance(given, str):
        raise LifeBayesError(
            f"{name} needs `parameters`: a dict such as {{'shape': (0, inf)}}, or a list of names."
        )
    if not isinstance(given, Mapping):
        return dict.fromkeys(given, POSITIVE)
    links = {}
    for parameter, bounds in given.items():
        try:
            low, high = map(float, bounds)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise LifeBayesError(
                f"The range of {parameter!r} in {name} must be (low, high) with low < high, not "
                f"{bounds!r}. Write math.inf for an open end."
            )
        links[parameter] = Link(low, high)
    return links


def _support(family: Family, name: str) -> Link:
    try:
        low, high = map(float, family.support)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low < high:
        raise LifeBayesError(
            f"The support of {name} must be two fixed numbers (low, high) with 0 <= low < high, "
            f"such as (0, 1), not {family.support!r}."
        )
    return Link(low, high)


def _arose_at_a_caret(error: Exception) -> bool:
    """Whether the operation that raised an error was Python's ^."""
    place = error.__traceback__
    assert place is not None
    while place.tb_next is not None:
        place = place.tb_next
    steps = dis.get_instructions(place.tb_frame.f_code)
    return any(step.offset == place.tb_lasti and step.argrepr in ("^", "^=") for step in steps)


class UserLaw(FoundLaw):
    """Each method is traced and rearranged if it can be, and otherwise called as it stands."""

    def __init__(self, family: Family) -> None:
        self._snapshot = Snapshot(family)
        self.name = self.title = getattr(family, "name", type(family).__name__)
        self.links, self.clock = _links(family, self.name), _support(family, self.name)
        if not hasattr(family, "cumulative_hazard") and not hasattr(family, "cdf"):
            raise LifeBayesError(
                f"{self.name} must define cumulative_hazard(t, ...) or cdf(t, ...)."
            )
        self.main = "cumulative_hazard" if hasattr(family, "cumulative_hazard") else "cdf"
        self.start = {}
        for name, value in family.start.items():
            if name not in self.links or not self.links[name].low < value < self.links[name].high:
                raise LifeBayesError(
                    f"The start {name}={value!r} of {self.name} is not inside a parameter's range."
                )
            self.start[name] = self.links[name].inverse(value)
        self._snapshot.check_against(family, self._at_trial_point)
        self._choose_routes()

    @property
    def family(self) -> Any:
        return self._snapshot.family

    def _at_trial_point(self, family: Family) -> list[Array]:
        times, values = self.clock.value(FAR_LOG_TIMES), self.values(self.trial_point())
        defined = (method for method in _METHODS if hasattr(family, method))
        return [getattr(family, method)(times, **values) for method in defined]

    def _choose_routes(self) -> None:
        self.cumulative_routes = [self._plain_cumulative]
        self.hazard_routes, self.density_routes = [], []
        tapes = {
            method: trace(getattr(self.family, method), list(self.links))
            for method in _METHODS
            if hasattr(self.family, method)
        }
        formulas = {
            method: self.traced(tape, method, partial(self.in_floats, method))
            for method, tape in tapes.items()
        }
        if formula := formulas[self.main]:
            if formula.analytic:  # then plain floats know nothing that it does not
                self.cumulative_routes.clear()
            self.adopt(formula)
        self.signature: Hashable | None = None
        """Equal for two laws only if they compute the same; None if that cannot be told."""
        if all(formulas.values()):
            trial = tuple(map(float, self.trial_point().values()))
            self.signature = (*tapes.items(), *self.links.items(), self.clock, trial)
        self.rates: dict[str, Route] = {}
        """The hazard and pdf that the user wrote."""
        for method, routes in (("hazard", self.hazard_routes), ("pdf", self.density_routes)):
            if method not in tapes:
                continue
            if formula := formulas[method]:
                self.rates[method] = partial(self.run, formula)
                routes.insert(0, self.rates[method])
            else:
                self.rates[method] = partial(self._plain_rate, method)
                routes.append(self.rates[method])
        if "hazard" in self.rates and "pdf" not in self.rates:
            self.density_routes.insert(0, self._density_from_given_hazard)

    def _density_from_given_hazard(self, x: Array, u: Point) -> Array:
        return first_known(self.hazard_routes, x, u) - np.exp(self.direct_cumulative(x, u))

    def call(self, method: str, x: Array, u: Point) -> Array:
        """One of the user's methods, in plain floats."""
        function: Callable[..., Any] = getattr(self.family, method)
        values = self.values(u)
        try:
            result = np.asarray(function(self.clock.value(x), **values), dtype=float)
            return np.broadcast_to(result, np.broadcast(x, *values.values()).shape)
        except (TypeError, ValueError, IndexError) as cause:
            if _arose_at_a_caret(cause):
                raise LifeBayesError(
                    f"{self.name}.{method} uses ^, which is no power in Python. Write ** instead."
                ) from cause
            raise LifeBayesError(
                f"{self.name}.{method} failed: {cause}. It must take (t, {', '.join(values)}) as "
                "arrays that broadcast: use numpy's functions, and np.where in place of `if`."
            ) from cause

    def in_floats(self, method: str, x: Array, u: Point) -> Array:
        """log H or the log of a rate, from one of the user's methods in plain floats."""
        return logarithm(method, self.call(method, x, u), x, self.clock)

    def plain_level(self, x: Array, u: Point) -> Array:
        return self.in_floats(self.main, x, u)

    def _plain_cumulative(self, x: Array, u: Point) -> Array:
        return unrounded(self.plain_level, x, u)

    def _plain_rate(self, method: str, x: Array, u: Point) -> Array:
        rate = self.call(method, x, u)
        in_range = np.where((rate > 1e-300) & (rate < np.inf), rate, np.nan)
        return logarithm(method, in_range, x, self.clock)
