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
from lifebayes.inference.posteriors.rules.exact import Quadrature
from lifebayes.inference.posteriors.standardised import Standardised
from lifebayes.inference.quantities import Nodes
from lifebayes.models.threshold.wall import FAILURE as EDGE
from lifebayes.models.threshold.wall import LOG_GAP
from lifebayes.numerics.arrays import Array, Point, log_sum
from lifebayes.numerics.reduction import reduced_rule

GROUPS, _GROUP_SIZE = 8, 2048
"""Sobol' points come in independently scrambled groups, whose spread gives the error."""
_DEGREES = (5, 7, 9, 11, 13)
_MOST_POINTS = 20_000  # of a product rule
_MOST_MOMENTS = 130  # past these, finding one part's rule takes longer than sampling
_STANDARD_ERRORS = 3.5  # Student's t for 99%, on the groups' seven degrees of freedom
_PILOT = 1024
_LEAST_EFFECTIVE = 0.4  # the share of a part's points that must count, or it is sampled plainly
# The parts' weights multiply, so the share of the joint points that count falls geometrically with
# their number. Below this share, at 30 or 40 parameters, plain draws have the smaller error.
_LEAST_JOINTLY_EFFECTIVE = 0.2


class Points(NamedTuple):
    """Each coordinate of `u`, and the weights, are (points, 1)."""

    u: Point
    weights: Array


def sampling_error(gaps: Array) -> Array:
    """A bound on the error of a sum, from each group's part of it (..., GROUPS) less its share."""
    return np.asarray(_STANDARD_ERRORS * np.sqrt((gaps**2).sum(axis=-1) * GROUPS / (GROUPS - 1)))


def long_tailed(uniform: Array) -> tuple[Array, Array]:
    """Points (d, n) like normal ones but with longer tails, and their log density."""
    normal = ndtri(np.clip(uniform, 1e-10, 1 - 1e-10))
    log_density = -(normal**2 / 2 + np.log(np.cosh(normal / 2))).sum(axis=0)
    return 2 * np.sinh(normal / 2), log_density


class _Part:
    def __init__(self, posterior: Posterior) -> None:
        if isinstance(posterior, Lindley | TierneyKadane):
            posterior = posterior.full
        self.posterior, self.integrated = posterior, isinstance(posterior, Quadrature)
        point, self.weights = posterior.nodes()
        self.point = {name: u for name, u in point.items() if name not in (EDGE, LOG_GAP)}
        self.free = [name for name, each in self.point.items() if np.size(each) > 1]
        self.effective = 0.0
        """Once `chart` is made: the effective share of its weighted points, 1 / (n Σ w²)."""

    def size(self, degree: int) -> int:
        d = len(self.free)
        return degree // 2 + 1 if d == 1 else comb(degree + d, d)

    def rule(self, degree: int) -> tuple[Point, Array] | None:
        x = np.array([self.point[name] for name in self.free])
        reduced = reduced_rule(x, self.weights / self.weights.sum(), degree)
        if reduced is None:
            return None
        return self.point | dict(zip(self.free, reduced[0], strict=True)), reduced[1]

    @cached_property
    def chart(self) -> Standardised | None:
        """A smooth map from points like normal ones, which keeps the evenness of Sobol' points.

        None if the posterior is too far from normal in it, or is not that of its target alone.
        """
        target = self.posterior.target
        if not self.integrated or not (peak := target.peak()).found[0]:
            return None
        chart = Standardised(target, peak)
        z, log_proposal = long_tailed(qmc.Sobol(len(self.free), rng=0).random(_PILOT).T)
        for _ in range(3):
            log_weights = np.fmax(chart.weigh(z)[1] - log_proposal, -np.inf)
            weights = np.exp(log_weights - log_sum(log_weights))
            tried, chart = chart, chart.recentred(z, weights)
        self.effective = 1 / (_PILOT * weights @ weights)
        return tried if self.effective > _LEAST_EFFECTIVE else None

    def weigh(self, z: Array) -> tuple[Point, Array]:
        """The points at z (d, n) in the chart, and their log density. Those with none are moved."""
        assert self.chart is not None
        w, log_density = self.chart.weigh(z)
        log_density = np.fmax(log_density, -np.inf)
        w = np.where(log_density > -np.inf, w[..., 0], w[:, log_density.argmax()])
        return self.posterior.target.point(w), log_density


class ProductRules:
    def __init__(self, posteriors: Mapping[str, Posterior], known: Point, seed: int) -> None:
        self._parts = {name: _Part(each) for name, each in posteriors.items()}
        self._known, self._seed = known, seed
        self._products: dict[int, Points | None] = {}
        self.dimension = sum(len(part.free) for part in self._parts.values())

    def _columns(self, points: Mapping[str, Point]) -> Point:
        u = self._known | joint_point(points)
        return {name: np.reshape(each, (-1, 1)) for name, each in u.items()}

    def _points(self, points: Mapping[str, Point], weights: Array) -> Points:
        return Points(Nodes(self._columns(points)), weights[:, None] / weights.sum())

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

    @property
    def charted(self) -> bool:
        return all(part.chart is not None for part in self._parts.values())

    @property
    def effective(self) -> float:
        """The effective share of points that are weighted in all the charts that there are."""
        return prod(part.effective for part in self._parts.values() if part.chart is not None)

    def uniform(self, dimension: int, size: int) -> Array:
        """(dimension, GROUPS × size)."""
        if not dimension:
            return np.zeros((0, GROUPS * size))
        rng = np.random.default_rng(self._seed)
        return np.vstack([qmc.Sobol(dimension, rng=rng).random(size) for _ in range(GROUPS)]).T

    def _by_part(self, rows: Array) -> Iterator[tuple[str, _Part, Array]]:
        ends = np.cumsum([len(part.free) for part in self._parts.values()])
        return zip(self._parts, self._parts.values(), np.split(rows, ends[:-1]), strict=True)

    def weigh(self, z: Array) -> tuple[Point, Array]:
        """The points at z (dimension, n) in the parts' charts, and their log density."""
        weighed = {name: part.weigh(own) for name, part, own in self._by_part(z)}
        u = self._columns({name: point for name, (point, _) in weighed.items()})
        return u, sum((log_density for _, log_density in weighed.values()), np.zeros(1))

    @cached_property
    def sobol(self) -> Points:
        """Weighted by importance. A part with no chart is drawn at random, as are very many."""
        by_charts = self.effective > _LEAST_JOINTLY_EFFECTIVE
        uniform = self.uniform(self.dimension, _GROUP_SIZE)
        points, log_weights = {}, np.zeros(uniform.shape[1])
        rng = np.random.default_rng([self._seed, 1])
        for name, part, own in self._by_part(uniform):
            if by_charts and part.chart is not None:
                z, log_proposal = long_tailed(own)
                points[name], log_density = part.weigh(z)
                log_weights += log_density - log_proposal
            else:
                points[name] = part.posterior.sample(len(log_weights), rng)
        return self._points(points, np.exp(log_weights - log_weights.max()))

    @property
    def nodes(self) -> dict[str, tuple[Point, Array]]:
        """Each part's own nodes and weights."""
        return {name: (part.point, part.weights) for name, part in self._parts.items()}

    @cached_property
    def centre(self) -> dict[str, Point]:
        """Each part's heaviest node."""
        return {
            name: part.point | {k: part.point[k][part.weights.argmax()] for k in part.free}
            for name, part in self._parts.items()
        }
