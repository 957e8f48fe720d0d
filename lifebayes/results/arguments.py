"""Reading what is asked of a result: times, probabilities and functions of the parameters."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.data.cells import as_numbers
from lifebayes.errors import LifeBayesError, unknown
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import POSITIVE, REAL, Link

_FAR_MOVES = np.array([-8.0, -3.0, -1.0, 1.0, 3.0, 8.0])  # of a coordinate, in search of a sign


def _numbers(given: Any, name: str, unit: str | None = None) -> Array:
    if given is None or np.ndim(given) > 1:
        raise LifeBayesError(f"{name} must be a number or a flat list of numbers.")
    values = np.asarray(given)
    if values.dtype.kind in "fiu":
        return values.astype(float).ravel()
    return as_numbers(pd.Series(list(given) if values.ndim else [given]), name, unit)


def read_times(given: Any, unit: str | None = None, name: str = "t") -> Array:
    times = _numbers(given, name, unit)
    if (bad := ~((times >= 0) & (times < np.inf))).any():
        raise LifeBayesError(f"{name} must be a finite time, 0 or more, not {times[bad][0]:g}.")
    return times


def read_probabilities(given: Any) -> Array:
    p = _numbers(given, "p")
    if (bad := ~((p > 0) & (p < 1))).any():
        raise LifeBayesError(
            f"p is the fraction failed, strictly between 0 and 1, not {p[bad][0]:g}. The B10 life"
            " is p=0.1."
        )
    return p


def _far_points(trial: Point, links: Mapping[str, Link], moved: Sequence[str]) -> list[Point]:
    """A typical trial point, with one parameter at a time moved far across its range."""
    centre = {name: np.median(each) for name, each in trial.items()}
    points = []
    for name in moved:
        size = max(abs(centre[name]), 1.0) if links[name] == REAL else 1.0
        points += [{**centre, name: centre[name] + size * move} for move in _FAR_MOVES]
    return points


def parameters_taken(function: Any, known: Collection[str], how: str) -> list[str]:
    """The names among `known` that a user's function asks for. `how` says how it gets them."""
    if not callable(function):
        raise LifeBayesError(
            f"estimate takes a function of the parameters{how}, such as lambda"
            f" {next(iter(known))}: ..., not {function!r}."
        )
    names: list[str] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            names = list(known)
        elif name in known:
            names.append(name)
        elif parameter.default is parameter.empty:
            raise LifeBayesError(
                f"The function takes parameters by name{how}. " + unknown("parameter", name, known)
            )
    return names


def user_quantity(
    function: Callable[..., Any], links: Mapping[str, Link], trial: Point, free: Sequence[str] = ()
) -> Quantity:
    """A function of parameters, taken by name.

    It counts as positive if it is so at `trial`, and moving the parameters in `free` does not make
    it negative. Limits need that care: those of a positive quantity could never take in 0.
    """
    names = parameters_taken(function, links, " (or all of them as **p)")

    def one_by_one(**values: Any) -> float:
        try:
            result = function(**values)
        except (OverflowError, ZeroDivisionError, ValueError):
            return np.nan
        if np.ndim(result):
            raise LifeBayesError("The function must give one number. Make one call for each.")
        return float(result)

    def values_at(u: Point) -> Point:
        return {name: links[name].value(u[name]) for name in names}

    def works_on_arrays() -> bool:
        """A function written for numbers may fail on arrays or, worse, reduce over them."""
        values = dict(zip(names, np.broadcast_arrays(*values_at(trial).values()), strict=True))
        few = {
            name: each.ravel()[np.linspace(0, each.size - 1, 5).astype(int)]
            for name, each in values.items()
        }
        try:
            together = np.asarray(function(**few), dtype=float)
        except (TypeError, ValueError):
            return False
        return together.shape == (5,) and np.allclose(
            together, by_number(**few), 1e-9, 0, equal_nan=True
        )

    def by_number(**values: Array) -> Array:
        """As `np.vectorize`, which takes no more than 63 arguments."""
        arrays = np.broadcast_arrays(*values.values())
        rows = zip(*(each.ravel().tolist() for each in arrays), strict=True)
        results = [one_by_one(**dict(zip(values, row, strict=True))) for row in rows]
        return np.reshape(results, arrays[0].shape)

    evaluator = function if not names or works_on_arrays() else by_number

    def evaluate(u: Point) -> Array:
        return np.asarray(evaluator(**values_at(u)), dtype=float)

    tried = evaluate(trial)
    if np.isnan(tried).any() and not any(np.isnan(each).any() for each in trial.values()):
        raise LifeBayesError(
            "The function is NaN for parameter values that the fit finds plausible, so it has no"
            " estimate."
        )

    def negative_at(u: Point) -> bool:
        try:
            return one_by_one(**values_at(u)) < 0
        except TypeError:  # a complex number
            return False

    far = _far_points(trial, links, [name for name in free if name in names])
    positive = bool((tried > 0).all()) and not any(map(negative_at, far))

    def coordinate(u: Point, _: Array) -> Array:
        # Overflow in a far tail says nothing of the function's true size there.
        v = np.log(evaluate(u)) if positive else evaluate(u)
        return np.where(np.isfinite(v), v, np.nan)

    name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "the function")
    return Quantity(name, coordinate, POSITIVE if positive else REAL)
