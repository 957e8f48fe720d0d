"""Points of a profile likelihood: the best fits to one sample with a parameter held."""

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import climb, widened
from lifebayes.inference.maxima.search import pursue
from lifebayes.inference.maxima.wrapped import highest
from lifebayes.inference.peak import Peak
from lifebayes.inference.starts.wrapped import starting_values
from lifebayes.numerics.arrays import Array


def ascend(likelihood: Likelihood, start: Array, goal: Array | None = None) -> Peak:
    """Where a climb ends, from each start (d, batch). One that cannot reach `goal` may stop short.

    A start that is not finite is none.
    """
    if not likelihood.names:
        return highest(likelihood)
    if likelihood.law.added or likelihood.law.core.single_peak:
        return climb(likelihood, start)
    return pursue(starting_values(likelihood), start[:, None], goal)


def held_fits(likelihood: Likelihood, name: str, starts: Array, iterations: int) -> Peak:
    """The best fit at each place, from starts (d, starts, places) that give `name` its value there.

    A climb that has not converged still gives a height that the profile reaches or exceeds.
    """
    flat = starts.reshape(len(starts), -1)
    tiled = likelihood.tiled(flat.shape[1])
    point = tiled.point(flat)
    held = tiled.holding({name: point[name]})
    ends = climb(held, held.stacked(point), iterations) if held.names else highest(held)
    return widened(ends, held, tiled, {}).best_of(starts.shape[1])


def refitted(likelihood: Likelihood, points: Array, held: str) -> Array:
    """Points (d, n), with the power or else the time scale moved to suit the data again."""
    law, starting = likelihood.law.plain, starting_values(likelihood)
    point = likelihood.point(points)
    free = [each for each in (law.power, law.scale) if each in likelihood.names and each != held]
    for name in free[:1]:
        others = {each: u for each, u in point.items() if each != name}
        point[name] = starting.guess(name, others).centre
    return likelihood.tiled(points.shape[1]).stacked(point)
