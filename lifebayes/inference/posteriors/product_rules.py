"""Weighted points for several independent posteriors at once: product rules, and Sobol' points."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from math import comb, prod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from lifebayes.families.series import joint_point
from lifebayes.inference.posteriors.approximations import Lindley, TierneyKadane
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.chart import Chart
from lifebayes.inference.posteriors.exact import Quadrature
from lifebayes.inference.quantities import Nodes
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.reduction import reduced_rule

GROUPS, _GROUP_SIZE = 8, 2048
"""Sobol' points come in independently scrambled groups, whose spread gives the error."""
_DEGREES = (5, 7, 9, 11, 13)
_MOST_POINTS = 20_000  # of a product rule
_MOST_MOMENTS = 130  # past these, finding one part's rule takes longer than sampling
_PILOT = 1024
_LEAST_EFFECTIVE = 0.4  # the share of a part's points that must count, or it is sampled plainly


class Points(NamedTuple):
    """Each coordinate of `u`, and the weights, are (points, 1)."""

    u: Point
    weights: Array


def _proposal(uniform: Array) -> tuple[Array, Array]:
    """Points (d, n) like normal ones but with longer tails, and their log density."""
    normal = ndtri(np.clip(uniform, 1e-10, 1 - 1e-10))
    log_density = -(normal**2 / 2 + np.log(np.cosh(normal / 2))).sum(axis=0)
    return 2 * np.sinh(normal / 2), log_density


class _Part:
    def __init__(self, posterior: Posterior) -> None:
        if isinstance(posterior, Lindley | TierneyKadane):
            posterior = posterior.full
        self.posterior, self.integrated = posterior, isinstance(posterior, Quadrature)
        self.point, self.weights = posterior.nodes()
        self.free = [name for name, each in self.point.items() if np.size(each) > 1]

    def size(self, degree: int) -> int:
        d = len(self.free)
        return degree // 2 + 1 if d == 1 else comb(degree + d, d)

    def rule(self, degree: int) -> tuple[Point, Array] | None:
        x = np.array([self.point[name] for name in self.free])
        reduced = reduced_rule(x, self.weights / self.weights.sum(), degree)
        if reduced is None:
            return None
        return self.point | dict(zip(self.free, reduced[0], strict=True)), reduced[1]

    def _weighed(self, chart: Chart, uniform: Array) -> tuple[Array, Array, Array]:
        z, log_proposal = _proposal(uniform)
        w, log_density = chart.weigh(z)
        log_weights = np.fmax(log_density - log_proposal, -np.inf)
        weights = np.exp(log_weights - log_weights.max())
        return z, w[..., 0], weights / weights.sum()

    def draw(self, uniform: Array, rng: np.random.Generator) -> tuple[Point, Array]:
        """By importance in the chart, a smooth map that keeps the evenness of Sobol' points."""
        target, size = self.posterior.target, uniform.shape[1]
        if self.integrated and (peak := target.peak()).found[0]:
            chart = Chart(target, peak)
            for _ in range(2):
                z, _, weights = self._weighed(chart, uniform[:, :_PILOT])
                chart = chart.recentred(z, weights)
            _, w, weights = self._weighed(chart, uniform)
            if 1 / (weights @ weights) > _LEAST_EFFECTIVE * size:
                return target.point(np.where(weights > 0, w, w[:, [weights.argmax()]])), weights
        return self.posterior.sample(size, rng), np.ones(size)


class ProductRules:
    def __init__(self, posteriors: Mapping[str, Posterior], known: Point, seed: int) -> None:
        self._parts = {name: _Part(each) for name, each in posteriors.items()}
        self._known, self._seed = known, seed
        self._products: dict[int, Points | None] = {}

    def _points(self, points: Mapping[str, Point], weights: Array) -> Points:
        u = self._known | joint_point(points)
        columns = {name: np.reshape(each, (-1, 1)) for name, each in u.items()}
        return Points(Nodes(columns), weights[:, None] / weights.sum())

    def _product(self, degree: int) -> Points | None:
        rules = {name: part.rule(degree) for name, part in self._parts.items()}
        found = {name: rule for name, rule in rules.items() if rule is not None}
        if len(found) < len(rules):
            return None
        places = np.indices([len(weights) for _, weights in found.values()]).reshape(len(found), -1)
        points, weights = {}, np.ones(places.shape[1])
        for (name, (u, mass)), place in zip(found.items(), places, strict=True):
            points[name] = u | {each: u[each][place] for each in self._parts[name].free}
            weights *= mass[place]
        return self._points(points, weights)

    def products(self) -> Iterator[Points]:
        """Rules of rising degree, if at least two are affordable, so that one checks the other."""
        parts = self._parts.values()
        degrees = [
            degree
            for degree in _DEGREES
            if prod(sizes := [part.size(degree) for part in parts]) <= _MOST_POINTS
            and max(sizes) <= _MOST_MOMENTS
        ]
        if len(degrees) < 2 or not all(part.integrated for part in parts):
            return
        for degree in degrees:
            if degree not in self._products:
                self._products[degree] = self._product(degree)
            if (points := self._products[degree]) is not None:
                yield points

    @cached_property
    def sobol(self) -> Points:
        rng = np.random.default_rng(self._seed)
        sizes = [len(part.free) for part in self._parts.values()]
        groups = [qmc.Sobol(sum(sizes), rng=rng).random(_GROUP_SIZE) for _ in range(GROUPS)]
        blocks = np.split(np.vstack(groups).T, np.cumsum(sizes)[:-1])
        points, weights = {}, np.ones(GROUPS * _GROUP_SIZE)
        for (name, part), uniform in zip(self._parts.items(), blocks, strict=True):
            points[name], own = part.draw(uniform, rng)
            weights *= own
        return self._points(points, weights)

    @cached_property
    def centre(self) -> dict[str, Point]:
        """Each part's heaviest node."""
        return {
            name: part.point | {k: part.point[k][part.weights.argmax()] for k in part.free}
            for name, part in self._parts.items()
        }
