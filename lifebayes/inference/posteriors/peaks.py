"""The search for all the modes of a single sample's posterior."""

import numpy as np

from lifebayes.inference.guide import guide_of
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.wall import Wall
from lifebayes.numerics.arrays import Array, cholesky

_FAINT_MODE = 20.0  # a mode whose log mass is this far below the heaviest's is left out
# Given r failures, a posterior's bulk lies about 1 / r from a wall, in logs, or further. A search
# that ends within this share of that distance has run into a pole.
_AT_A_POLE = 1e-5


def _starts(target: Target) -> Array:
    """(d, starts): the target's own guess and, unless there is only one peak, the model's."""
    likelihood, own = target.likelihood, target.start()
    if target.model.single_peak:
        return own
    further = guide_of(target.model).further_starts(likelihood) if likelihood.n_failures[0] else []
    points = np.hstack([target.starting.starts(), *further])
    w = target.coordinates(likelihood.point(points))[..., 0]
    return np.hstack([own, np.where(np.isfinite(w), w, own)])


def _off_poles(target: Target, wall: Wall, ends: Peak, start: Array) -> Peak:
    """The searches that ended at no pole or, if none found a mode, centres to stand for one.

    A gap g to the wall gives the density a factor g^(k - 1), for some k > 0. As many gaps can close
    together as there are confined parameters. The density times the gap to that power is therefore
    bounded, and its mode lies amid the mass.
    """
    likelihood = target.likelihood
    least = np.log(_AT_A_POLE / likelihood.n_failures[0])
    clear = wall.log_gap(likelihood, target.point(ends.u)) > least
    if (ends.found & clear).any():
        return ends.take(np.flatnonzero(clear))
    power = len(wall.confined(likelihood))
    centres = target.peak(start=start, log_factor=lambda u, _: power * wall.log_gap(likelihood, u))
    centres.value = target.log_density(centres.u)
    return centres


def distinct_peaks(target: Target) -> list[Peak]:
    """Those that are over a standard deviation apart, the heaviest first by Laplace's method."""
    start = _starts(target)
    tiled = target.take(np.zeros(start.shape[1], dtype=int))
    ends = tiled.peak(start=start, rough=True)
    # A stencil made for the start sees false peaks up a narrowing ridge, and crawls on a bent one.
    if not (target.model.one_shape and ends.found.any()):
        ends = tiled.peak(start=ends.u, rough=True)
    if (wall := target.moving_pole) is not None:
        ends = _off_poles(tiled, wall, ends, start)
    factors = cholesky(ends.covariance)
    log_volume = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    log_mass = np.fmax(ends.value + np.where(ends.found, log_volume, 0.0), -np.inf)
    heaviest, *others = np.lexsort((-log_mass, ~ends.found))
    distinct = [heaviest]
    for i in others:
        gaps = (np.linalg.solve(factors[j], ends.u[:, i] - ends.u[:, j]) for j in distinct)
        if log_mass[i] > log_mass[heaviest] - _FAINT_MODE and all(gap @ gap > 1 for gap in gaps):
            distinct.append(i)
    return [ends.take(np.array([i])) for i in distinct]
