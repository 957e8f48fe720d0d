"""Posteriors by quadrature, which a summary calls exact.

`Quadrature` answers from the nested grids of an `Integrator`. `NearlyNormal` first tries the
Gauss-Hermite rules, and lays those grids only for a question that the rules cannot settle.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from lifebayes.inference.posteriors.accuracy import (
    PROMISED_LIMITS,
    Description,
    Inaccuracy,
    rounded_up,
)
from lifebayes.inference.posteriors.base import NO_LIKELIHOOD, Absence, Averaging, remembered
from lifebayes.inference.posteriors.marginals.grid_lines import (
    GridLineRule,
    grid_marginal,
    unbounded,
)
from lifebayes.inference.posteriors.marginals.line_marginal import LineMarginal, QuantileError
from lifebayes.inference.posteriors.marginals.marginal import Constant, Marginal
from lifebayes.inference.posteriors.rules.hermite import Hermite, HermiteLineRule
from lifebayes.inference.posteriors.rules.integrator import LIGHTEST_NODE, Effort, Integrator
from lifebayes.inference.posteriors.rules.log_density import Bounded, Integrand, LogDensity
from lifebayes.inference.posteriors.sampling.metropolis import Walkers
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point

MOST_PARAMETERS = 3
"""For quadrature. A fourth axis would make each grid and scan about 25 times as large."""
# Errors that sampling would match: of the evidence, relative, and of a quantile, in posterior sds.
_SAMPLED_EVIDENCE, _SAMPLED_QUANTILE = 1e-3, 1e-2
_ENTRIES_AT_ONCE = 128  # of a quantity, on one or two axes; this limits only the memory used
_SWEEPS = 16  # of Metropolis steps, after which hardly a draw is still at its node


def draw_near_nodes(
    density: LogDensity, nodes: Array, weights: Array, size: int, rng: np.random.Generator
) -> Array:
    """Draws (d, size, 1) from the density, given a rule's nodes (d, n) and weights.

    Nodes are drawn by weight, and then freed from the lattice by Metropolis steps, which keep the
    distribution. The steps are scaled under squared weights, so that long tails do not widen them.
    """
    w = nodes[:, rng.choice(len(weights), size, p=weights), None]
    if len(w) == 0:
        return w
    covariance = np.atleast_2d(np.cov(nodes, aweights=weights**2, ddof=0))
    walkers = Walkers(density.log_density, w, np.linalg.cholesky(covariance)[None], rng)
    for _ in range(_SWEEPS):
        walkers.sweep()
    return walkers.w


class Quadrature(Averaging):
    """On nested grids, for any batch."""

    sampler: Callable[[], Averaging] | None = None
    """The next rung, for quantiles and bounded averages that the grids cannot resolve."""

    def __init__(self, target: Target, effort: Effort, tails: Tails | None = None) -> None:
        self.target, self._effort, self._tails = target, effort, tails
        self._quantile_error = QuantileError()
        if len(target.names) < MOST_PARAMETERS:
            self.entries_at_once = _ENTRIES_AT_ONCE

    @cached_property
    def _full(self) -> Integrator:
        """Over all the parameters. It is costly, and a subclass may never need it."""
        return Integrator(self.target, self._effort, self._tails)

    def _has_built(self, cached: str) -> bool:
        return cached in self.__dict__

    @property
    def _leading(self) -> Integrator:
        """The one that gives the evidence."""
        return self._full

    @cached_property
    def exists(self) -> Array:  # type: ignore[override]
        return np.asarray(self._leading.exists)

    @cached_property
    def log_evidence(self) -> Array:  # type: ignore[override]
        return self._leading.log_evidence

    @property
    def unresolved(self) -> Array:
        improper = self._leading.log_evidence == np.inf
        resolved = self._leading.errors < _SAMPLED_EVIDENCE
        return np.asarray(~improper & ~resolved)

    def check(self) -> None:
        self._leading.check()

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        log_value, sign = self._full.average(integrand)
        # A bounded integrand's average exists, so a NaN there is the grids' failure.
        unsettled = self.exists.all() and np.isnan(log_value).any()
        if unsettled and isinstance(integrand, Bounded) and self.sampler is not None:
            return self._sampled.average(integrand)
        return np.where(self.exists, log_value, np.nan), sign

    @remembered
    def covariance(self, first: Quantity, second: Quantity) -> Array:
        """Far out in a tail, the rise of (g - mean)² from its zero can pass for a divergence.

        The mean is then far from the bulk, so E[g²] - mean² loses no digits.
        """
        value = super().covariance(first, second)
        if second is first and first.link.low == 0 and self.target.proper:
            mean = self.mean(first)
            if (doubtful := np.isnan(value) & np.isfinite(mean)).any():
                return np.where(doubtful, np.exp(self.log_moment(first, 2.0)) - mean**2, value)
        return value

    @cached_property
    def _sampled(self) -> Averaging:
        assert self.sampler is not None
        return self.sampler()

    def _sampled_marginal(self, quantity: Quantity) -> Marginal:
        return self._sampled.marginal(quantity)

    def _by_lines(self, quantity: Quantity) -> Marginal:
        """The quantity's distribution, from this rung's own nodes."""
        return grid_marginal(self._full, quantity)

    def _marginal(self, quantity: Quantity) -> Marginal:
        marginal = self._by_lines(quantity)
        if isinstance(marginal, LineMarginal):
            if self.sampler is not None:
                marginal.sampled = partial(self._sampled_marginal, quantity)
                if marginal.trial_error() > _SAMPLED_QUANTILE:
                    return marginal.sampled()
            marginal.worst = self._quantile_error
        return marginal

    def heavy_nodes(self) -> tuple[Array, Array]:
        """As `nodes`, but in the target's coordinates (d, n)."""
        return self._full.heavy_nodes()

    def nodes(self) -> tuple[Point, Array]:
        nodes, weights = self.heavy_nodes()
        return self.target.point(nodes), weights

    def sample(self, size: int, rng: np.random.Generator) -> Point:
        w = draw_near_nodes(self.target, *self.heavy_nodes(), size, rng)
        return self.target.point(w[..., 0])

    def _error(self, first: float, check: str = "by halving the grid") -> list[Inaccuracy]:
        """The worst errors met. `first` is that of the rule tried before the full grid."""
        full = self._full.worst_error if self._has_built("_full") else 0.0
        error = max(first, full) + self.target.likelihood.error
        errors = [Inaccuracy(f"below {rounded_up(error)} relative, {check}", error)]
        if self._has_built("_sampled"):
            words = "some results are sampled, to about 2% of a posterior sd"
            errors.append(Inaccuracy(f"{words}, or a tenth of one in a mode or an HPD limit"))
        elif (size := self._quantile_error.size) > PROMISED_LIMITS:
            errors.append(Inaccuracy(f"limits to {rounded_up(size)} of a posterior sd"))
        return errors

    def describe(self) -> Description:
        return f"exact (quadrature, {math.prod(self._full.grid.sizes):,} nodes)", self._error(0.0)

    def why_none(self) -> Absence:
        if self.unresolved[0]:
            return Absence(
                "the posterior is too irregular for quadrature; use method='auto', which samples"
            )
        if (end := self._leading.scan.infinite_end()) is None:
            return NO_LIKELIHOOD
        name, side = end
        where = f"as {name} runs to {self.target.links[name].end(side)}"
        if self.target.proper:
            return Absence(
                f"the likelihood grows without limit {where}, faster than its prior falls"
            )
        return Absence(
            f"the posterior is improper: its mass does not die out {where}", improper=True
        )


class NearlyNormal(Quadrature):
    """By Gauss-Hermite rules. What they cannot settle goes on to the nested grids."""

    def __init__(self, hermite: Hermite, effort: Effort, tails: Tails) -> None:
        super().__init__(hermite.standardised.target, effort, tails)
        self._hermite, self.entries_at_once = hermite, 1
        self.exists = np.ones(1, dtype=bool)
        self.log_evidence = np.array([hermite.rule.log_total])

    @property
    def unresolved(self) -> Array:
        return ~self.exists

    def check(self) -> None:
        """Nothing is doubtful, or this rung would not have been chosen."""

    def average(self, integrand: Integrand) -> tuple[Array, Array]:
        return self._hermite.average(integrand) or super().average(integrand)

    def _by_lines(self, quantity: Quantity) -> Marginal:
        v = np.ravel(quantity.coordinate(self._hermite.rule.point))
        if (v == v[0]).all():
            return Constant(quantity.link, v[:1])
        line_rule = HermiteLineRule(
            self._hermite, quantity, lambda: GridLineRule(self._full, self._full.grid, quantity)
        )
        return LineMarginal(quantity, line_rule, self.exists, unbounded)

    def heavy_nodes(self) -> tuple[Array, Array]:
        rule = self._hermite.fine_rule
        keep = rule.mass > LIGHTEST_NODE
        return rule.w[:, keep, 0], rule.mass[keep] / rule.mass[keep].sum()

    def describe(self) -> Description:
        method = f"exact (Gauss-Hermite quadrature, {len(self._hermite.rule.mass):,} nodes"
        if self._has_built("_full"):
            method += ", and nested quadrature where that fell short"
        return method + ")", self._error(self._hermite.worst_error, "against a coarser rule")
