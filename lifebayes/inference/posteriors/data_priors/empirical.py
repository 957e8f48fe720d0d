"""Empirical Bayes: parameters set where the marginal likelihood peaks.

Estimates are conditional on that peak. Variances and intervals add the uncertainty of the peak
itself, by Var = E[Var | σ] + Var[E | σ] taken to first order (Kass and Steffey, 1989).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maximiser import maximise
from lifebayes.inference.posteriors.accuracy import (
    Description,
)
from lifebayes.inference.posteriors.base import Absence, Derived, Posterior
from lifebayes.inference.posteriors.marginals.density import LossFunction
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.quantities import Quantity
from lifebayes.inference.starts.wrapped import starting_values
from lifebayes.numerics.arrays import Array, Point, cholesky
from lifebayes.numerics.stencil import Local, differentiate

_NUDGE = 0.003  # standard errors by which the peak is moved to differentiate a result


class _Widened(Marginal):
    """Each quantile's distance from the median grows by the peak's error, added in quadrature."""

    def __init__(self, given: Marginal, error: Array) -> None:
        self._given, self._error, self.link = given, error, given.link
        self.centre, self.width = given.coordinate_quantile(np.array([[0.5]]))[0], given.width

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        return self._given.cdf_and_pdf(v)

    def coordinate_quantile(self, p: Array) -> Array:
        z = ndtri(p)
        return np.asarray(
            self.centre
            + np.sign(z)
            * np.hypot(self._given.coordinate_quantile(p) - self.centre, z * self._error)
        )

    def _quantile_near(self, p: Array, guess: Array) -> tuple[Array, Array]:
        step = 0.01 * np.minimum(p, 1 - p)
        low, v, high = (self.coordinate_quantile(p + way * step) for way in (-1, 0, 1))
        return v, 2 * step / (high - low)

    def _equal_density_limits(self, alpha: float) -> Array:
        return self._only_balanced(*self._bracket_balance(alpha))

    def mode(self) -> Array:
        return self._given.mode()

    def expected_loss(self, loss: LossFunction) -> Callable[[Array], Array]:
        return self._given.expected_loss(loss)

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        return self._given.leans_on_tails(loss, estimate)

    def least_loss(self, loss: LossFunction) -> Array:
        return self._given.least_loss(loss)


class Empirical(Derived):
    def __init__(
        self,
        likelihood: Likelihood,
        names: tuple[str, ...],
        accurate: Callable[[Likelihood], Posterior],
        build: Callable[[Likelihood], Posterior],
    ) -> None:
        self._names = names

        def held_at(u: Array, lanes: Array) -> Likelihood:
            return likelihood.take(lanes).holding(dict(zip(names, u, strict=True)))

        def log_evidence(u: Array, lanes: Array) -> Array:
            posterior = accurate(held_at(u.reshape(len(u), -1), np.tile(lanes, u.shape[1])))
            return np.where(posterior.exists, posterior.log_evidence, np.nan).reshape(u.shape[1:])

        def objective(at: Array, axes: Array, lanes: Array) -> Local:
            return differentiate(lambda u: log_evidence(u, lanes % likelihood.size), at, axes)

        starting, everyone = starting_values(likelihood), np.arange(likelihood.size)
        starts = starting.starts()[[likelihood.names.index(name) for name in names]]
        failures = np.tile(np.broadcast_to(likelihood.n_failures, everyone.shape), starts.shape[1])
        metric = np.eye(len(names))
        peak = maximise(
            objective, starts.reshape(len(names), -1), metric, failures, np.full(len(names), 40.0)
        ).best_of(starts.shape[1])
        u = np.where(peak.found, peak.u, starts[:, 0])
        self.full = build(held_at(u, everyone))
        moves = _NUDGE * cholesky(
            np.where(peak.found[:, None, None], peak.covariance, np.nan)
        ).transpose(2, 1, 0)
        self._neighbours = [
            [accurate(held_at(u + way * move, everyone)) for way in (-1, 1)] for move in moves
        ]
        self.target, self.log_evidence = self.full.target, self.full.log_evidence
        self.exists = self.full.exists & peak.found

    @property
    def parts(self) -> list[Posterior]:
        return [self.full]

    def _change(self, function: Callable[[Posterior], Array]) -> Array:
        """How much a result moves per standard error of the peak, along each of its axes."""
        return np.stack(
            [(function(up) - function(down)) / (2 * _NUDGE) for down, up in self._neighbours]
        )

    def mean(self, quantity: Quantity) -> Array:
        return self.full.mean(quantity)

    def covariance(self, first: Quantity, second: Quantity) -> Array:
        between = self._change(lambda each: each.mean(first)) * self._change(
            lambda each: each.mean(second)
        )
        return np.asarray(self.full.covariance(first, second) + between.sum(axis=0))

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        return self.full.log_moment(quantity, power)

    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        return self.full.log_mgf(quantity, c)

    def _marginal(self, quantity: Quantity) -> Marginal:
        change = self._change(
            lambda each: each.marginal(quantity).coordinate_quantile(np.array([[0.5]]))[0]
        )
        return _Widened(self.full.marginal(quantity), np.linalg.norm(change, axis=0))

    def mode(self) -> Point:
        return self.full.mode()

    def describe(self) -> Description:
        method, error = self.full.describe()
        return f"{method}, at the marginal-likelihood {' and '.join(self._names)}", error

    def why_none(self) -> Absence:
        if not self.full.exists[0]:
            return self.full.why_none()
        return Absence(
            f"the marginal likelihood of {' and '.join(self._names)} has no peak, so"
            " EmpiricalBayes() cannot set it"
        )
