"""A look at the far tails of a posterior that has too many parameters for a grid.

A sample mean is finite whatever the tails do. Integrals go infinite in two ways: as a coefficient
runs off along a straight line, or as a shape runs off while the other parameters follow it.
"""

import numpy as np

from lifebayes.inference.maximiser import Peak
from lifebayes.inference.posteriors.grid import Integrand
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, cholesky, log_sum
from lifebayes.numerics.axis import fails_to_fall

_STATIONS = np.array([-8.0, -13.0, 8.0, 13.0])  # distances from the mode along a shape's ridge
_FALL = 0.25  # a log marginal that falls less between two stations is as good as level


def _ridge(target: Target, name: str, mode: Array) -> tuple[Array, Array]:
    """Laplace's approximation at stations along one coordinate, with the others at their best.

    Gives points (d, spread, stations, batch) and the log marginal (stations, batch).
    """
    index, shape = target.names.index(name), (len(_STATIONS), target.size)
    tiled = target.take(np.tile(np.arange(target.size), len(_STATIONS)))
    w = np.tile(mode, len(_STATIONS))
    w[index] += np.repeat(_STATIONS, target.size)
    held = tiled.likelihood.holding({name: tiled.point(w)[name]})
    if not held.names:
        return w.reshape(len(w), 1, *shape), tiled.log_density(w).reshape(shape)
    peak = Target(held, {each: target.priors[each] for each in held.names}).peak()
    w, axes = np.insert(peak.u, index, w[index], axis=0), cholesky(peak.covariance)
    height = tiled.log_density(w) + np.log(np.diagonal(axes, axis1=1, axis2=2)).sum(axis=1)
    spread = np.sqrt(len(peak.u)) * np.insert(axes.transpose(1, 2, 0), index, 0.0, axis=0)
    points = w[:, None] + np.concatenate([spread, -spread], axis=1)
    return points.reshape(len(w), -1, *shape), np.where(peak.found, height, np.nan).reshape(shape)


class TailProbe:
    def __init__(self, target: Target, peak: Peak) -> None:
        straight = [
            target.survey.time_like(name) and target.links[name] == target.law.links[name]
            for name in target.names
        ]
        shapes = [name for name, line in zip(target.names, straight, strict=True) if not line]
        ridges = [_ridge(target, name, peak.u) for name in shapes]
        self._ridges = [(target.point(points), heights) for points, heights in ridges]
        bases = [peak.u, *(points.mean(axis=1)[:, near] for points, _ in ridges for near in (0, 2))]
        moves = peak.metric.transpose(2, 1, 0)[straight]
        rays = [
            [base + way * far * move for far in (1e6, 2e6)]
            for move in moves
            for base in bases
            for way in (-1, 1)
        ]
        w = np.array(rays or [[peak.u + np.nan] * 2]).transpose(2, 1, 0, 3)
        self._rays = target.point(w), target.log_density(w)

    def diverges(self, integrand: Integrand | None = None) -> Array:
        """Whether the integrand, or with none the posterior itself, has an infinite integral."""
        point, height = self._rays
        lanes = np.arange(height.shape[-1])
        if integrand is not None:
            height = height + integrand(point, lanes)[0]
        endless = fails_to_fall(height[1], height[0], height[0]) | (height == np.inf).any(axis=0)
        found = endless.any(axis=0)
        for point, height in self._ridges:
            level = np.full_like(height[::2], _FALL)
            if integrand is not None:
                # A vague prior may be all but level itself, and that is not the integrand's doing.
                level = np.minimum(level, height[::2] - height[1::2] - _FALL)
                shape = np.broadcast_shapes(*map(np.shape, point.values()))
                height = height + log_sum(np.broadcast_to(integrand(point, lanes)[0], shape))
            stays = (height[::2] - height[1::2] < level) & (height[1::2] > -1e9)
            found = found | stays.any(axis=0) | (height == np.inf).any(axis=0)
        return np.asarray(found)
