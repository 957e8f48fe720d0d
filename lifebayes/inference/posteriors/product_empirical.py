"""Independent posteriors as one, where `EmpiricalBayes()` may have set parameters of some."""

from collections.abc import Mapping

from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.empirical import Empirical, KassSteffey
from lifebayes.inference.posteriors.product import Product
from lifebayes.numerics.arrays import Point


class _EmpiricalProduct(KassSteffey):
    """The product at the parts' marginal-likelihood estimates, widened by their errors.

    The estimates are independent, so each part's neighbours move that part alone.
    """

    def __init__(self, posteriors: Mapping[str, Posterior], known: Point, seed: int) -> None:
        given = {k: p.full if isinstance(p, Empirical) else p for k, p in posteriors.items()}
        neighbours: list[list[Posterior]] = [
            [Product(given | {part: near}, known, seed) for near in pair]
            for part, each in posteriors.items()
            if isinstance(each, Empirical)
            for pair in each.neighbours
        ]
        super().__init__(Product(given, known, seed), neighbours)


def product_of(posteriors: Mapping[str, Posterior], known: Point, seed: int) -> Posterior:
    empirical = any(isinstance(each, Empirical) for each in posteriors.values())
    return (_EmpiricalProduct if empirical else Product)(posteriors, known, seed)
