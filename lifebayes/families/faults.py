"""Finding what is wrong with a family's definition."""

from collections.abc import Iterator

import numpy as np

from lifebayes.errors import LifeBayesError
from lifebayes.families.custom import UserLaw
from lifebayes.families.law import Law
from lifebayes.numerics.arrays import Point

_LEVELS = np.log(-np.log1p(-np.array([0.001, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.999])))


def trial_points(law: Law) -> Iterator[Point]:
    centre = (
        law.trial_point()
        if isinstance(law, UserLaw)
        else {name: np.array(0.3) for name in law.links}
    )
    yield centre
    for name in law.links:
        for move in (-1.0, 1.0):
            yield {**centre, name: centre[name] + move}


def _fault(law: Law, u: Point, whole: bool) -> str | None:
    sweep = np.linspace(-60, 60, 1201)
    y = law.log_cumulative(sweep, u)
    known = np.flatnonzero(~np.isnan(y))
    if (
        len(known) == 0
        or np.isnan(y[np.abs(sweep) < 1]).any()
        or len(known) <= known[-1] - known[0] - 50
    ):
        return (
            "its cumulative hazard is negative or NaN (or its cdf is outside [0, 1]) at some times"
        )
    cumulative = np.exp(y[known])
    falls = (np.diff(cumulative) < -1e-9 * (1e-3 + cumulative[1:])) & (cumulative[1:] < 25)
    if falls.any():
        return (
            f"its distribution function falls near t = {np.exp(sweep[known][falls.argmax()]):.3g}"
        )
    if cumulative[0] > 1e-3:
        return f"its distribution function starts at {-np.expm1(-cumulative[0]):.3g}, not at 0"
    if cumulative[-1] < 7:
        top = -np.expm1(-cumulative[-1])
        return f"its distribution function rises only to {top:.3g}, not to 1" if whole else None
    x = law.log_time(_LEVELS, u)
    y = law.log_cumulative(x, u)
    if not np.allclose(y, _LEVELS, atol=1e-6):
        return "its distribution function jumps, or is undefined between its quantiles"
    if not np.allclose([law.log_cumulative(x[i : i + 1], u)[0] for i in range(len(x))], y):
        return "its value at one time depends on the other times in the array"
    slope = (law.log_cumulative(x + 1e-5, u) - law.log_cumulative(x - 1e-5, u)) / 2e-5
    if not np.allclose(law.log_hazard(x, u), y - x + np.log(slope), rtol=0, atol=1e-4):
        return "its hazard or pdf is not the derivative of its cumulative hazard or cdf"
    if isinstance(law, UserLaw):
        survival = np.exp(-np.exp(y))
        others = {"cdf": 1 - survival, "pdf": np.exp(law.log_hazard(x, u)) * survival}
        for method, expected in others.items():
            if hasattr(law.family, method) and not np.allclose(
                law.call(method, x, u), expected, rtol=1e-5, atol=0
            ):
                return f"its {method} disagrees with its other functions"
    return None


def unidentified(law: Law, u: Point) -> list[str]:
    """The parameters whose effects on the distribution are nil or cannot be told apart."""
    x = law.log_time(_LEVELS, u)
    effects = [
        law.log_cumulative(x, {**u, name: u[name] + 1e-4})
        - law.log_cumulative(x, {**u, name: u[name] - 1e-4})
        for name in law.links
    ]
    _, sizes, directions = np.linalg.svd(np.column_stack(effects) / 2e-4)
    if sizes[-1] > 1e-7 * max(sizes[0], 1.0):
        return []
    return [name for name, part in zip(law.links, directions[-1], strict=True) if abs(part) > 1e-3]


def refuse_fault(law: Law, u: Point, whole: bool = True) -> None:
    """Unless `whole`, a distribution under which some units never fail may pass."""
    if fault := _fault(law, u, whole):
        where = ", ".join(f"{name}={link.value(u[name]):.3g}" for name, link in law.links.items())
        raise LifeBayesError(
            f"{law.name} is faulty at {where}: {fault}. Check its formulas and ranges."
        )
