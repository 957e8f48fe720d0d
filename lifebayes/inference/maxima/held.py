"""Points of a profile likelihood: the best fits to one sample with a parameter held."""

from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import climb, widened
from lifebayes.inference.maxima.race import race
from lifebayes.inference.maxima.search import highest
from lifebayes.inference.peak import Peak
from lifebayes.numerics.arrays import Array


def ascend(likelihood: Likelihood, start: Array, goal: Array | None = None) -> Peak:
    """Where a climb ends, from each start (d, batch). One that cannot reach `goal` may stop short.

    A start that is not finite is none. A `race` follows the ridges of a family's shapes, so it is
    not worth its cost where the family has none, or where a climb may head for a boundary instead.
    """
    if not likelihood.names:
        return highest(likelihood)
    if likelihood.model.boundaries or likelihood.model.core.single_peak:
        return climb(likelihood, start)
    return race(likelihood, start[:, None], goal)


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
    model, starting = likelihood.model, starting_values(likelihood)
    point = likelihood.point(points)
    free = [name for name in (model.power, model.scale) if name in likelihood.names]
    if name := next((name for name in free if name != held), None):
        others = {each: u for each, u in point.items() if each != name}
        point[name] = starting.guess(name, others).centre
    return likelihood.tiled(points.shape[1]).stacked(point)
