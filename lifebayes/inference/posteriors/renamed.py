"""Priors and posteriors under other names for their parameters.

They serve a model that is made of parts which are not independent blocks. Each part's priors are
stated in its own names, and its results are asked for in them, but the posterior is one of all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.errors import LifeBayesError
from lifebayes.inference.blocks import joined, joint_name, own_point
from lifebayes.inference.posteriors.accuracy import Description
from lifebayes.inference.posteriors.base import Posterior, remembered
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.posteriors.rules.log_density import Bounded, Integrand
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import Link
from lifebayes.priors import OnQuantile, Prior


@dataclass(frozen=True, repr=False)
class _InPart(Prior):
    """A prior that refers to other parameters of its part, by their own names."""

    prior: Prior
    part: str

    def __repr__(self) -> str:
        return repr(self.prior)

    def _own(self, logs: Point) -> Point:
        return own_point(self.part, self.prior._refers_to(), logs)

    def _refers_to(self) -> tuple[str, ...]:
        return tuple(joint_name(self.part, name) for name in self.prior._refers_to())

    def _support(self) -> Link:
        return self.prior._support()

    def _log_density(self, w: Array, link: Link, logs: Point) -> Array:
        return self.prior._log_density(w, link, self._own(logs))

    def _log_mass(self, link: Link) -> float:
        return self.prior._log_mass(link)

    def _bulk(self, link: Link, logs: Point) -> tuple[Array, Array] | None:
        return self.prior._bulk(link, self._own(logs))


def joint_priors(by_part: Mapping[str, Mapping[str, Prior]]) -> dict[str, Prior]:
    """The parts' priors, for one posterior of all their parameters."""

    def in_part(part: str, prior: Prior) -> Prior:
        if isinstance(prior, OnQuantile):
            raise LifeBayesError(
                f"A prior on {prior.name} needs {part!r} to have a likelihood of its own. Give a"
                " prior for its time scale instead."
            )
        return _InPart(prior, part) if prior._refers_to() else prior

    return joined({k: {n: in_part(k, p) for n, p in own.items()} for k, own in by_part.items()})


class Renamed(Posterior):
    """The posterior `full`, whose `target` has the same parameters in order, by other names."""

    def __init__(self, full: Posterior, target: Target) -> None:
        self._full, self.target = full, target
        self.exists, self.log_evidence = full.exists, full.log_evidence
        self._names = dict(zip(full.target.model.links, target.model.links, strict=True))

    def _point(self, u: Point) -> Point:
        return {self._names.get(name, name): each for name, each in u.items()}

    @remembered
    def _in_full(self, quantity: Quantity) -> Quantity:
        formula = quantity.formula
        return replace(quantity, formula=lambda u, at: formula(self._point(u), at), degree=None)

    def mean(self, quantity: Quantity) -> Array:
        return self._full.mean(self._in_full(quantity))

    def covariance(self, first: Quantity, second: Quantity) -> Array:
        return self._full.covariance(self._in_full(first), self._in_full(second))

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        return self._full.log_moment(self._in_full(quantity), power)

    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        return self._full.log_mgf(self._in_full(quantity), c)

    def _marginal(self, quantity: Quantity) -> Marginal:
        return self._full.marginal(self._in_full(quantity))

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        def in_full(u: Point, lanes: Array | slice) -> tuple[Array, Array | None]:
            return integrand(self._point(u), lanes)

        return self._full.average(Bounded(in_full) if isinstance(integrand, Bounded) else in_full)

    def nodes(self) -> tuple[Point, Array]:
        u, weights = self._full.nodes()
        return self._point(u), weights

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        return self._point(self._full.sample(size, rng))

    def mode(self) -> Point:
        return self._point(self._full.mode())

    def describe(self) -> Description:
        return self._full.describe()
