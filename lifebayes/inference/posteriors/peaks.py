"""The search for all the modes of a posterior."""

import numpy as np

from lifebayes.inference.maxima.ancillary import ancillary_starts
from lifebayes.inference.maxima.wrapped import highest
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.poles import Poles
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, cholesky

_FAINT_MODE = 20.0  # a mode whose log mass is this far below the heaviest's is left out


def _likely_starts(target: Target) -> Array:
    if target.law.ancillary and target.likelihood.n_failures.all():
        return ancillary_starts(target.likelihood)
    starts = target.starting.starts()
    if target.law.has_threshold and target.law.slopes and target.likelihood.n_failures.all():
        # A climb from afar may end at a pole, which only without slopes is mapped away.
        best = highest(target.likelihood)
        if best.found[0] and not best.pinned.any():
            return np.hstack([starts, best.u[:, None]])
    return starts


def distinct_peaks(target: Target) -> list[Peak]:
    """A single sample's distinct modes, from several starts, the heaviest first."""
    start = target.start()
    for u in [] if target.law.single_peak else _likely_starts(target).transpose(1, 0, 2):
        w = target.coordinates(target.likelihood.point(u))
        start = np.hstack([start, np.where(np.isfinite(w), w, start[:, :1])])
    tiled = target.take(np.zeros(start.shape[1], dtype=int))
    ends = tiled.peak(start=start, rough=True)
    # A stencil made for the start sees false peaks up a narrowing ridge, and crawls on a bent one.
    if target.law.ancillary or not ends.found.any():
        ends = tiled.peak(start=ends.u, rough=True)
    if poles := Poles.of(tiled):
        ends = poles.clear_peaks(ends, start)
    factors = cholesky(ends.covariance)
    volume = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    mass = np.fmax(ends.value + volume * ends.found, -np.inf)
    distinct: list[int] = []
    for i in np.lexsort((-mass, ~ends.found)):
        gaps = (np.linalg.solve(factors[j], ends.u[:, i] - ends.u[:, j]) for j in distinct)
        if not distinct or (
            mass[i] > mass[distinct[0]] - _FAINT_MODE and all(gap @ gap > 1 for gap in gaps)
        ):
            distinct.append(i)
    return [ends.take(np.array([i])) for i in distinct]
