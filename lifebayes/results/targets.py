"""The rows of a table of estimates, as a few array quantities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import LifeBayesError, choice, tail_probability
from lifebayes.fitted.base import Fit, Interval
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.results.arguments import read_probabilities, read_times

BOOTSTRAP_REPS = 2000


@dataclass(frozen=True)
class Targets:
    """Quantities of one fit, whose entries make the rows of a table."""

    fit: Fit
    quantities: Sequence[Quantity]
    order: Array | None = None
    """Each row's place among all the entries, if they do not come in order."""

    def _joined(self, parts: Sequence[Array]) -> Array:
        joined = np.concatenate(parts, axis=-1)
        return joined if self.order is None else joined[..., self.order]

    @property
    def names(self) -> list[str]:
        names = [name for each in self.quantities for name in each.names]
        return names if self.order is None else [names[i] for i in self.order]

    def by_row(self, answer: Callable[[Quantity], Array]) -> Array:
        return self._joined(
            [answer(each) if each.size else np.zeros(0) for each in self.quantities]
        )

    def limits(
        self, alpha: float, method: str | None = None, reps: int = BOOTSTRAP_REPS, seed: Any = None
    ) -> Array:
        """(2, rows), by the fit's default method unless another is named."""
        methods = self.fit.interval_methods
        method = choice("interval method", methods[0] if method is None else method, methods)
        interval = Interval(tail_probability(alpha), method, reps, seed)
        wanted = [each for each in self.quantities if each.size]
        return self._joined(self.fit.limits(wanted, interval)) if wanted else np.zeros((2, 0))

    def table(self, limits: Array, index: Any) -> pd.DataFrame:
        """Estimates and errors, beside limits that are cut to each quantity's range."""
        lower, upper = np.clip(
            limits,
            self.by_row(lambda each: np.full(each.size, each.link.low)),
            self.by_row(lambda each: np.full(each.size, each.link.high)),
        )
        estimates, errors = self.by_row(self.fit.estimate), self.by_row(self.fit.error)
        return pd.DataFrame(
            {"estimate": estimates, "se": errors, "lower": lower, "upper": upper}, index
        )


def times_of(fit: Fit, t: Any, name: str = "t") -> Array:
    return read_times(t, fit.problem.record.unit, name)


def curve(fit: Fit, kind: str, given: Any, at: Any) -> tuple[Targets, pd.Index]:
    """Reliability or hazard at given times, or quantiles at given probabilities, and an index."""
    quantities = fit.problem.quantities(at)
    make = getattr(quantities, choice("kind", kind, ("reliability", "hazard", "quantile")))
    if kind == "quantile":
        index = pd.Index(read_probabilities(given), name="p")
    else:
        index = pd.Index(times_of(fit, given), name="t")
    return Targets(fit, [make(index.to_numpy())]), index


def reported(fit: Fit, t: Any = None, at: Any = None) -> Targets:
    """The free parameters and then, given times, R(t) and h(t) at each in turn."""
    if t is None:
        return Targets(fit, fit.parameters)
    quantities, times, first = fit.problem.quantities(at), times_of(fit, t), len(fit.parameters)
    in_turn = first + np.arange(2 * len(times)).reshape(2, -1).T.ravel()
    return Targets(
        fit,
        [*fit.parameters, quantities.reliability(times), quantities.hazard(times)],
        np.concatenate([np.arange(first), in_turn]),
    )


def one_target(fit: Fit, t: Any, name: str, at: Any) -> Quantity:
    """The parameter so named or, given one time, R(t)."""
    names = fit.problem.names
    if t is None:
        return fit.parameters[names.index(choice("free parameter", name, names))]
    if len(times := times_of(fit, t)) != 1:
        raise LifeBayesError("t is one time here. Make one call for each.")
    return fit.problem.quantities(at).reliability(times)
