"""A user's own estimator, applied to the samples of a study one at a time."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from lifebayes.censoring.base import Scheme
from lifebayes.data.sample import Sample
from lifebayes.errors import LifeBayesError, warn
from lifebayes.families.law import Law
from lifebayes.families.registry import coordinates
from lifebayes.numerics.arrays import Array, Point

EstimatorFunction = Callable[[Array, Scheme], "Mapping[str, float] | pd.Series"]


def _by_name(answer: object, law: Law, held: Point, title: str) -> dict[str, float]:
    """An answer of the wrong form is a mistake in the function, not a failure on one sample."""
    free = [name for name in law.links if name not in held]
    form = f"{title} must return a dict with the estimates of {' and '.join(free)}"
    if not isinstance(answer, Mapping | pd.Series):
        raise LifeBayesError(f"{form}, not {type(answer).__name__}.")
    values = dict(answer)
    if not set(free) <= set(values) <= set(law.links):
        raise LifeBayesError(f"{form}, and its keys are {list(values)}.")
    for name in values.keys() & held.keys():
        if not np.isclose(values.pop(name), law.links[name].value(held[name]), rtol=1e-9, atol=0):
            raise LifeBayesError(
                f"{title} estimates {name}, which the study holds. Take it out of fixed, or pass"
                f" free={name!r}."
            )
    return values


def user_estimates(
    function: EstimatorFunction, law: Law, held: Point, sample: Sample, scheme: Scheme
) -> tuple[Point, Array]:
    """The estimates' coordinates, each (batch,), and which members have them.

    An exception, a NaN or a value out of range is a failure, and the first is reported.
    """
    title = f"The estimator {getattr(function, '__name__', type(function).__name__)}"
    u = {name: np.full(sample.size, np.nan) for name in law.links if name not in held}
    causes: dict[int, str] = {}
    for member in range(sample.size):
        record = sample.record(member)
        try:
            answer = function(record, scheme)
        except Exception as error:  # whatever a user's code raises
            causes[member] = f"{type(error).__name__}: {error}"
            continue
        values = _by_name(answer, law, held, title)
        try:
            for name, coordinate in coordinates(law, values).items():
                u[name][member] = coordinate
        except LifeBayesError as error:
            causes[member] = str(error)
    if causes:
        warn(f"{title} failed, first with: {next(iter(causes.values()))}")
    return held | u, ~np.isin(np.arange(sample.size), list(causes))
