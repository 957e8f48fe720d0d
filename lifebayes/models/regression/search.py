"""The search for the MLE with ancillary covariates.

It starts from the fit in which all units share their ancillary parameters. That is not enough.
Where groups disagree about a coefficient that they share, the likelihood has a peak for each group
that could be the precise one, as in the Behrens-Fisher problem. So searches also start from the
best fits with each contrast of the ancillary coefficients held at a large value of either sign.
"""

import numpy as np

from lifebayes.inference.guide import guide_of, starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import off_boundaries
from lifebayes.inference.maxima.held import ascend
from lifebayes.inference.maxima.search import SAME_HEIGHT, best_end, highest
from lifebayes.inference.peak import Peak
from lifebayes.models.regression.ancillary_starts import AncillaryStarts
from lifebayes.numerics.arrays import Array

_CONTRAST = 2.0  # in a parameter's coordinate, at the rows that move furthest: a factor of 7
_MOST_CONTRASTS = 12  # among more groups than this, no one of them has much hold on what they share
_COLLAPSED = 1e-5  # of the spread of log times: a distribution this narrow is on its way to a spike


def _first_look(likelihood: Likelihood) -> AncillaryStarts:
    starting = starting_values(likelihood)
    assert isinstance(starting, AncillaryStarts)
    return starting


def _even_starts(starting: AncillaryStarts) -> Array:
    """Starts (d, starts, batch) at which all units share their ancillary parameters."""
    sharing = starting.inner.likelihood
    peak, wall = highest(sharing), guide_of(sharing.model).wall
    starts = [peak.u[:, None]]
    if peak.others is not None:  # a lower peak there may be the highest once the units can differ
        lower = peak.others.found & (peak.others.value < peak.value - SAME_HEIGHT)
        starts.append(peak.others.u[:, lower, None])
    if wall is not None and wall.parameter in sharing.names:
        starts.append(wall.starts_across(sharing))
    elif not (sharing.model.single_peak and peak.found.all()):
        starts.append(starting.inner.starts())
    joined = np.hstack(starts)
    for j, name in enumerate(sharing.names):
        if name not in sharing.model.ages:  # an age has no usual value, so such a start is none
            joined[j] = off_boundaries(joined[j])
    return starting.shared(joined)


def _uneven_starts(starting: AncillaryStarts, even: Array) -> Array:
    """From one start (d, batch): for each contrast and sign, the best fit with it held there."""
    likelihood, contrasts = starting.likelihood, starting.contrasts()
    if not 0 < len(contrasts) <= _MOST_CONTRASTS:
        return even[:, None][:, :0]
    moves = np.array([[each.get(name, 0.0) for each in contrasts] for name in likelihood.names])
    starts = even[:, None] + _CONTRAST * np.hstack([moves, -moves])[..., None]
    tiled, flat = likelihood.tiled(starts.shape[1]), starts.reshape(len(starts), -1)
    point = tiled.point(flat)
    held = tiled.holding({name: point[name] for each in contrasts for name in each})
    if not held.names:
        return np.asarray(starts)
    peak = ascend(held, held.stacked(point))
    return np.where(peak.found, tiled.stacked(held.point(peak.u)), flat).reshape(starts.shape)


def ancillary_starts(likelihood: Likelihood) -> Array:
    """Starts (d, starts, batch) that lead to the likelihood's several peaks."""
    starting = _first_look(likelihood)
    even = _even_starts(starting)
    return np.hstack([even, _uneven_starts(starting, even[:, 0])])


def set_aside_collapsed(likelihood: Likelihood, ends: Peak, count: int) -> None:
    """A spike, where some units' distribution collapses on to a failure, yields to any peak."""
    starting = starting_values(likelihood)
    unit = starting.time_unit(likelihood.point(ends.u))
    has_peak = np.tile(ends.found.reshape(count, -1).any(axis=0), count)
    ends.value[(unit < _COLLAPSED * starting.outline.spread) & has_peak & ~ends.found] = -np.inf


def search_ancillary(likelihood: Likelihood) -> Peak:
    starts = ancillary_starts(likelihood)
    count, tiled = starts.shape[1], likelihood.tiled(starts.shape[1])
    peak = best_end(tiled, ascend(tiled, starts.reshape(len(starts), -1)), count)
    if (wall := guide_of(likelihood.model).wall) is not None:
        starting = _first_look(likelihood)
        sharing = starting.inner.likelihood
        wall.compare_with_face(
            likelihood, peak, lambda: starting.shared(wall.starts_across(sharing)[:, 0])
        )
    return peak
