"""Empirical Bayes: parameters σ set where their marginal likelihood peaks.

Estimates are conditional on that peak. Variances and intervals add the uncertainty of σ itself, by

    Var(θ) = E[Var(θ | σ)] + Var(E[θ | σ]) ≈ Var(θ | σ) + g' Σ g,

where g is the gradient of E[θ | σ] at the peak, and Σ is the inverse of the curvature of the log
marginal likelihood there (Kass and Steffey, 1989).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maximiser import maximise
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.accuracy import Description
from lifebayes.inference.posteriors.base import Absence, Derived, Posterior
from lifebayes.inference.posteriors.marginals.density import LossFunction
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.inference.posteriors.marginals.shortest import Limits, balance_by_bracket
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point, cholesky
from lifebayes.numerics.stencil import Local, differentiate

# The step of a central difference in σ, in its standard errors. The truncation error is about its
# square, and a result's own numerical error is divided by it.
_NUDGE = 0.003
_TAIL_STEP = 0.01  # the step of a difference in a probability, as a share of the nearer tail
# A search that moves a coordinate of σ further than this has found no peak. It is a factor of 2e17,
# past which the other parameters' digits are lost to rounding.
_FARTHEST = 40.0


def _median(marginal: Marginal) -> Array:
    return np.asarray(marginal.coordinate_quantile(np.array([[0.5]]))[0])


class _Widened(Marginal):
    """A conditional marginal whose quantiles allow for an `error` (lanes,) in its median.

    The quantile at normal score z lies √(gap² + (z × error)²) from the median, where the gap is the
    conditional quantile's distance. For a normal, that adds the variances. Only intervals change:
    the density, and so the mode and expected losses, stay conditional.
    """

    def __init__(self, given: Marginal, error: Array) -> None:
        self._given, self._error, self.link = given, error, given.link
        self.centre, self.width = _median(given), given.width

    def coordinate_quantile(self, p: Array) -> Array:
        z, gap = ndtri(p), self._given.coordinate_quantile(p) - self.centre
        return np.asarray(self.centre + np.sign(z) * np.hypot(gap, z * self._error))

    def _invert(self, p: Array, start: Array | None = None) -> tuple[Array, Array]:
        """The widened quantiles, and the density dp/dv that they imply."""
        step = _TAIL_STEP * np.minimum(p, 1 - p)
        low, v, high = (self.coordinate_quantile(each) for each in (p - step, p, p + step))
        return v, 2 * step / (high - low)

    def _balance(self, alpha: float, start: Limits) -> Limits:
        """Newton's method would need the widened cdf, and only its inverse is at hand."""
        return balance_by_bracket(self._invert, self.link, alpha, len(self.centre))

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        return self._given.cdf_and_pdf(v)

    def mode(self) -> Array:
        return self._given.mode()

    def expected_loss(self, loss: LossFunction) -> Callable[[Array], Array]:
        return self._given.expected_loss(loss)

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        return self._given.leans_on_tails(loss, estimate)

    def least_loss(self, loss: LossFunction) -> Array:
        return self._given.least_loss(loss)


class KassSteffey(Derived):
    """The posterior `full` at an estimate of σ, with spreads that allow for that estimate's error.

    `neighbours` has a pair of posteriors for each column of a factor of Σ. In them σ is moved by
    -`_NUDGE` and +`_NUDGE` times that column.
    """

    def __init__(self, full: Posterior, neighbours: list[list[Posterior]]) -> None:
        self.full, self.neighbours = full, neighbours
        self.exists, self.log_evidence = full.exists, full.log_evidence

    @property
    def parts(self) -> list[Posterior]:
        return [self.full]

    def _slopes(self, result: Callable[[Posterior], Array]) -> Array:
        """(columns, lanes): the change per standard error of σ, whose squares sum to g'Σg."""
        return np.stack(
            [(result(up) - result(down)) / (2 * _NUDGE) for down, up in self.neighbours]
        )

    def mean(self, quantity: Quantity) -> Array:
        return self.full.mean(quantity)

    def covariance(self, first: Quantity, second: Quantity) -> Array:
        first_slopes = self._slopes(lambda given: given.mean(first))
        second_slopes = self._slopes(lambda given: given.mean(second))
        between = (first_slopes * second_slopes).sum(axis=0)
        return np.asarray(self.full.covariance(first, second) + between)

    def log_moment(self, quantity: Quantity, power: float) -> Array:
        return self.full.log_moment(quantity, power)

    def log_mgf(self, quantity: Quantity, c: float) -> Array:
        return self.full.log_mgf(quantity, c)

    def _marginal(self, quantity: Quantity) -> Marginal:
        slopes = self._slopes(lambda given: _median(given.marginal(quantity)))
        return _Widened(self.full.marginal(quantity), np.linalg.norm(slopes, axis=0))

    def mode(self) -> Point:
        return self.full.mode()

    def describe(self) -> Description:
        return self.full.describe()


Builder = Callable[[Likelihood], Posterior]


def _held(likelihood: Likelihood, names: tuple[str, ...], u: Array) -> Likelihood:
    return likelihood.holding(dict(zip(names, u, strict=True)))


def _evidence_peak(
    likelihood: Likelihood, names: tuple[str, ...], starts: Array, accurate: Builder
) -> Peak:
    """The highest peak of the marginal likelihood, sought from `starts` (names, starts, batch)."""

    def objective(at: Array, axes: Array, lanes: Array) -> Local:
        def log_evidence(u: Array) -> Array:
            """At points (names, stencil, lanes), each of which is a member of one large batch."""
            members = np.tile(lanes % likelihood.size, u.shape[1])
            posterior = accurate(_held(likelihood.take(members), names, u.reshape(len(u), -1)))
            return np.where(posterior.exists, posterior.log_evidence, np.nan).reshape(u.shape[1:])

        return differentiate(log_evidence, at, axes)

    d, count, size = starts.shape
    failures = np.tile(np.broadcast_to(likelihood.n_failures, size), count)
    peaks = maximise(objective, starts.reshape(d, -1), np.eye(d), failures, np.full(d, _FARTHEST))
    return peaks.best_of(count)


class Empirical(KassSteffey):
    """The parameters in `names` are set by the data, and the others have priors.

    Given a likelihood in which those are held, `build` gives the posterior by the user's method,
    and `accurate` gives it by quadrature, which is smooth enough to differentiate.
    """

    def __init__(
        self, likelihood: Likelihood, names: tuple[str, ...], accurate: Builder, build: Builder
    ) -> None:
        rows = [likelihood.names.index(name) for name in names]
        starts = starting_values(likelihood).starts()[rows]
        peak = _evidence_peak(likelihood, names, starts, accurate)
        # A member with no peak still needs some value, so that the batch can be computed.
        u = np.where(peak.found, peak.u, starts[:, 0])
        factor = cholesky(np.where(peak.found[:, None, None], peak.covariance, np.nan))
        full = build(_held(likelihood, names, u))
        neighbours = [
            [accurate(_held(likelihood, names, each)) for each in (u - move, u + move)]
            for move in _NUDGE * factor.transpose(2, 1, 0)
        ]
        super().__init__(full, neighbours)
        self._names, self.target, self.exists = names, full.target, full.exists & peak.found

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
