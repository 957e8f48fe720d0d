"""The rows of a table of estimates, as a few array quantities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import LifeBayesError, NoEstimateError, choice, number, tail_probability
from lifebayes.fitted.base import Fit, Interval
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.losses import Loss
from lifebayes.models.regression.model import ancillary_of
from lifebayes.numerics.arrays import Array
from lifebayes.results.arguments import read_probabilities, read_times, user_quantity
from lifebayes.results.sizes import check_entries, check_grid

BOOTSTRAP_REPS = 2000
_CURVES = ("reliability", "failure", "hazard", "quantile")


def interval_for(
    fit: Fit, alpha: float, method: str | None, reps: int, seed: Any, side: str | None
) -> Interval:
    """The checked request, by the fit's default method unless another is named."""
    methods = fit.interval_methods
    method = choice("interval method", methods[0] if method is None else method, methods)
    if side is None:
        return Interval(tail_probability(alpha), method, reps, seed)
    if not isinstance(side, str) or side not in ("lower", "upper"):
        raise LifeBayesError(
            f"side is 'lower' or 'upper', not {side!r}. Leave it out for a two-sided interval."
        )
    if (alpha := number("alpha", alpha, 0, 1)) > 0.5:
        raise LifeBayesError(
            f"alpha={alpha:g} asks for a bound that is wrong more often than right. For a"
            f" {100 * alpha:g}% bound, pass alpha={1 - alpha:g}."
        )
    return Interval(alpha, method, reps, seed, side)


@dataclass(frozen=True)
class Targets:
    """Quantities of one fit, whose entries make the rows of a table."""

    fit: Fit
    quantities: Sequence[Quantity]
    order: Array | None = None
    """Each row's place among all the entries, if they do not come in order."""

    def __post_init__(self) -> None:
        check_entries(self.fit, self.quantities, None)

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

    def _in_pairs(self, answer: Callable[[Sequence[Quantity]], list[Array]]) -> Array:
        wanted = [each for each in self.quantities if each.size]
        return self._joined(answer(wanted)) if wanted else np.zeros((2, 0))

    def limits(
        self,
        alpha: float,
        method: str | None = None,
        reps: int = BOOTSTRAP_REPS,
        seed: Any = None,
        side: str | None = None,
    ) -> Array:
        """(2, rows)."""
        interval = interval_for(self.fit, alpha, method, reps, seed, side)
        check_entries(self.fit, self.quantities, interval)
        return self._in_pairs(lambda wanted: self.fit.limits(wanted, interval))

    def table(self, limits: Array, index: Any, loss: Loss | None = None) -> pd.DataFrame:
        """Estimates and errors, beside limits that are cut to each quantity's range."""
        lower, upper = np.clip(
            limits,
            self.by_row(lambda each: np.full(each.size, each.link.low)),
            self.by_row(lambda each: np.full(each.size, each.link.high)),
        )
        estimates, errors = self._in_pairs(lambda each: self.fit.estimates_and_errors(each, loss))
        return pd.DataFrame(
            {"estimate": estimates, "se": errors, "lower": lower, "upper": upper}, index
        )


def times_of(fit: Fit, t: Any, name: str = "t") -> Array:
    return read_times(t, fit.time_unit, name)


def survived_age(fit: Fit, quantities: Quantities, given: Any) -> float:
    """`given` as a number, which is 0 for a new unit."""
    if given is None:
        return 0.0
    if np.ndim(given):
        raise LifeBayesError(
            "given is one age, which the unit has survived. Make one call for each."
        )
    age = float(times_of(fit, given, "given")[0])
    try:
        unreachable = age > 0 and (fit.middle(quantities.reliability(age)) == 0).any()
    except NoEstimateError:  # with no failures, no age is ruled out
        return age
    if unreachable:
        raise LifeBayesError(
            f"No unit could reach the age given={age:g}: the fitted reliability there is 0. Give"
            " an age that a unit can survive to, in the unit of the data's times."
        )
    return age


def several_conditions(fit: Fit, at: Any) -> pd.DataFrame | None:
    """`at` as a table, if it holds several rows of covariates."""
    covariates = fit.problem.covariates
    return None if covariates is None else covariates.several(at)


def _at_each(
    fit: Fit, at: Any, points: Array, make: Callable[[Quantities, Array], Quantity]
) -> tuple[Targets, pd.Index | None]:
    """The points at each condition in turn, and the conditions' index if there are several."""
    if (conditions := several_conditions(fit, at)) is None:
        return Targets(fit, [make(fit.quantities(at), points)]), None
    assert fit.problem.covariates is not None
    if not len(conditions):
        raise LifeBayesError("at= has no rows. Give one condition or more.")
    check_grid(fit, len(conditions), len(points))
    rows = fit.problem.covariates.rows(conditions)
    return Targets(fit, fit.problem.across(rows, points, make)), conditions.index


def curve(fit: Fit, kind: str, points: Any, at: Any, given: Any = None) -> tuple[Targets, pd.Index]:
    """One of `_CURVES` at some times (for quantiles, probabilities), and an index of them.

    For several conditions the index has two levels: their own, and then the times.
    """
    if choice("kind", kind, _CURVES) == "quantile":
        index = pd.Index(read_probabilities(points), name="p")
    else:
        index = pd.Index(times_of(fit, points), name="t")
    return along(fit, index, at, given, lambda each, some, age: getattr(each, kind)(some, age))


def along(
    fit: Fit, index: pd.Index, at: Any, given: Any, make: Callable[[Any, Array, float], Quantity]
) -> tuple[Targets, pd.Index]:
    """Any curve, from a condition's quantities, the points and the age that was survived."""

    def at_points(quantities: Quantities, some: Array) -> Quantity:
        return make(quantities, some, survived_age(fit, quantities, given))

    targets, rows = _at_each(fit, at, index.to_numpy(), at_points)
    if rows is not None:
        names = ["row" if rows.name is None else rows.name, index.name]
        index = pd.MultiIndex.from_product([rows.to_flat_index(), index], names=names)
    return targets, index


def mean_lives(fit: Fit, at: Any, given: Any) -> tuple[Targets, pd.Index | None]:
    """The mean life at each condition, and their index if there are several."""
    return _at_each(
        fit, at, np.zeros(1), lambda each, _: each.mean_life(survived_age(fit, each, given))
    )


def predicted(fit: Fit, kind: Any, t: Any, at: Any, given: Any) -> tuple[Targets, pd.Index]:
    """The rows of `predict`: a curve, the mean life or a function of the parameters."""
    if callable(t) or (isinstance(t, str) and t in (*_CURVES, "mean_life")):
        raise LifeBayesError(
            "predict takes times first. Say what to predict by name, as in kind='mean_life'."
        )
    varying = ancillary_of(fit.problem.model)
    if not callable(kind) and choice("kind", kind, (*_CURVES, "mean_life", *varying)) in _CURVES:
        if t is None:
            wanted = "the fractions failed, such as 0.1" if kind == "quantile" else "the times"
            raise LifeBayesError(f"kind={kind!r} needs t, which is {wanted}.")
        return curve(fit, kind, t, at, given)
    if callable(kind):
        for name, value in {"t": t, "at": at, "given": given}.items():
            if value is not None:
                raise LifeBayesError(
                    f"A function of the parameters takes no {name}. Write it into the function."
                    + "".join(f" For {k} at a condition, use kind={k!r}." for k in varying)
                )
        free = [each.name for each in fit.parameters]
        quantity = user_quantity(kind, fit.links, fit.plausible(), free)
    elif kind in varying:
        if t is not None or given is not None:
            raise LifeBayesError(f"kind={kind!r} is a parameter, so it takes no t and no given.")
        targets, rows = _at_each(fit, at, np.zeros(1), lambda each, _: each.parameter_of_unit(kind))
        return targets, pd.Index([kind]) if rows is None else rows
    elif t is not None:
        raise LifeBayesError(
            "kind='mean_life' takes no t. For the life left to a unit of some age, use given=."
        )
    else:
        targets, rows = mean_lives(fit, at, given)
        return targets, pd.Index(targets.names) if rows is None else rows
    return Targets(fit, [quantity]), pd.Index(quantity.names)


def reported(fit: Fit, t: Any = None, at: Any = None) -> Targets:
    """The free parameters and then, given times, R(t) and h(t) at each in turn."""
    if t is None:
        return Targets(fit, fit.parameters)
    quantities, times, first = fit.quantities(at), times_of(fit, t), len(fit.parameters)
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
    return fit.quantities(at).reliability(times)
