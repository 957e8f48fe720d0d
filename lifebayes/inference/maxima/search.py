"""The search for the highest point of each likelihood in a batch.

`highest` is the way in. A model may have a search of its own, and otherwise the general one climbs
from the family's starts, or from screened ones. The result is then compared with the simpler model
at each of the model's boundaries, which no climb could reach, since its coordinate there is -inf.
"""

import numpy as np

from lifebayes.inference.guide import guide_of, starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import climb, is_charted, widened
from lifebayes.inference.maxima.race import race
from lifebayes.inference.maxima.screening import screened_starts
from lifebayes.inference.maxima.surface import Surface, can_profile
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.starts.base import StartingValues
from lifebayes.numerics.arrays import Array

SAME_HEIGHT = 1e-7
"""A peak that stands no higher than this above another fit is that fit, to a search's error."""
# A coordinate that just shows which way a parameter pulls at its boundary: 5e-5 of its range. Much
# less, and the change in a flat profile would be lost in `_ROUNDING`.
_SLIGHT, _ROUNDING = -10.0, 1e-9
_FEW_ROWS = 300  # below this, the number of calls of the law matters more than the number of points


def best_end(tiled: Likelihood, ends: Peak, count: int) -> Peak:
    """The highest of `count` climbs on each sample, other than those up a spike."""
    guide_of(tiled.model).set_aside_spikes(tiled, ends, count)
    return ends.best_of(count)


def _small_sample_peak(starting: StartingValues) -> Peak | None:
    """A shortcut to the only peak of a small sample, in a power and one other parameter."""
    likelihood, model = starting.likelihood, starting.likelihood.model
    small = likelihood.size == 1 and likelihood.n_rows < _FEW_ROWS
    if not (small and len(likelihood.names) == 2 and can_profile(likelihood)):
        return None
    start = (starting.proposed() if model.power == model.scale else starting.starts())[:, 0]
    point = likelihood.point(start)
    unit = starting.time_unit(point) + np.zeros(1)
    metric = starting.metric(point, unit, likelihood.names, drag=False)
    return Surface(likelihood, start, unit).interpolate(metric)


def _general_search(likelihood: Likelihood) -> Peak:
    starting = starting_values(likelihood)
    if likelihood.model.single_peak:
        return _small_sample_peak(starting) or climb(likelihood, starting.starts()[:, 0])
    starts = starting.starts() if is_charted(likelihood) else screened_starts(starting)
    count = starts.shape[1]
    return best_end(likelihood.tiled(count), race(likelihood, starts), count)


def _with_nothing_free(likelihood: Likelihood) -> Peak:
    n = likelihood.size
    value, none = likelihood(likelihood.held) + np.zeros(n), np.zeros((n, 0, 0))
    ending = np.where(np.isfinite(value), Ending.PEAK, Ending.UNFINISHED)
    return Peak(np.zeros((0, n)), value, ending, none, none.copy())


def _falls_from_boundary(likelihood: Likelihood, simpler: Peak, name: str) -> Array:
    """Whether the profile likelihood falls as a parameter leaves 0, where the fit is `simpler`."""
    point, wall = likelihood.point(simpler.u), guide_of(likelihood.model).wall
    slight = np.full(1, _SLIGHT)
    if wall is not None and wall.parameter == name:
        slight = slight + wall.place(likelihood, point)
    inside = likelihood.holding({name: slight})
    height = inside(point | {name: slight})
    if inside.names:
        start = np.where(simpler.ending == Ending.AT_ZERO, inside.stacked(point), np.nan)
        height = np.fmax(height, climb(inside, start).value)
    return np.asarray(height <= likelihood(point) + _ROUNDING)


def _compare_with_boundary(likelihood: Likelihood, peak: Peak, name: str) -> None:
    """Take the fit with a parameter at 0 instead, wherever that is as high as the peak.

    With no peak to compare, it is taken only if the likelihood falls on leaving it. Otherwise the
    likelihood rises from there to a spike.
    """
    held = likelihood.holding({name: np.full(1, -np.inf)})
    simpler = widened(highest(held), held, likelihood, {})
    simpler.ending[simpler.found] = Ending.AT_ZERO
    falls = _falls_from_boundary(likelihood, simpler, name)
    as_high = np.isfinite(simpler.value) & (simpler.value >= peak.value - SAME_HEIGHT)
    peak.note(simpler, falls)
    peak.put_where(as_high & (falls | np.isfinite(peak.value)), simpler)


def highest(likelihood: Likelihood) -> Peak:
    """The MLE of each member, or the `Ending` that says why there is none."""
    model = likelihood.model
    if not likelihood.names:
        return _with_nothing_free(likelihood)
    for name in model.boundaries:
        if name in likelihood.held and (likelihood.held[name] == -np.inf).all():
            return highest(likelihood.under(model.without(name)))
    peak = guide_of(model).search(likelihood) or _general_search(likelihood)
    for name in model.boundaries:
        if name in likelihood.names:
            _compare_with_boundary(likelihood, peak, name)
    return peak
