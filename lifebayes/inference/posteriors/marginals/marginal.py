"""The posterior distribution of one quantity: its quantiles, mode, shortest interval and risk.

A quantity θ is handled through its unconstrained coordinate v, with θ = link.value(v). A subclass
gives the distribution function F and the density f of v, and everything else follows here.

Searches work on the *normal score* s(v) = Φ⁻¹(F(v)), whose slope is f(v) / φ(s). The score is
linear in v if the posterior is normal and nearly so otherwise, which suits Newton's method.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from lifebayes.inference.posteriors.marginals.density import DensityTable, LossFunction
from lifebayes.inference.posteriors.marginals.shortest import (
    SCORE_TOLERANCE,
    Limits,
    balance_by_bracket,
    balance_by_newton,
    score_slope,
    tail_scores,
)
from lifebayes.numerics.arrays import Array, pick
from lifebayes.numerics.inversion import invert_whole
from lifebayes.numerics.links import Link
from lifebayes.numerics.roots import peak

# A mode or a least risk is first sought among the quantiles at these normal scores. They are half
# an sd apart in the bulk, and leave out 3e-6 of each tail, where F has few digits.
_CANDIDATE_SCORES = [-4.5, -3.5, -2.7, -2, -1.4, -0.9, -0.45, 0, 0.45, 0.9, 1.4, 2, 2.7, 3.5, 4.5]
_INVISIBLE = 0.04  # in sds: a hundredth of the width of a 95% band
_unseen_error: ContextVar[float] = ContextVar("unseen_error", default=0.0)


@contextmanager
def plot_accuracy() -> Iterator[None]:
    """Within it, an error in a quantile that no plot could show is neither mended nor reported."""
    token = _unseen_error.set(_INVISIBLE)
    try:
        yield
    finally:
        _unseen_error.reset(token)


def unseen_error() -> float:
    """The error in a quantile, in sds, that may be ignored: 0 outside `plot_accuracy`."""
    return _unseen_error.get()


class Marginal(ABC):
    """Arrays of v are (..., lanes). A lane is a member of a batch, or an entry of the quantity."""

    link: Link
    centre: Array
    """(lanes,): a rough mean of v, from which searches start; NaN if there is no posterior."""
    width: Array
    """(lanes,): a rough sd of v."""

    @abstractmethod
    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        """F(v) and f(v)."""

    def cdf(self, v: Array) -> Array:
        return self.cdf_and_pdf(v)[0]

    def pdf(self, v: Array) -> Array:
        return self.cdf_and_pdf(v)[1]

    def log_density(self, v: Array) -> Array:
        """The log density of θ itself at coordinates v, which is log f(v) - log dθ/dv."""
        return np.log(self.pdf(v)) - self.link.log_slope(v)

    @property
    def ends(self) -> Array:
        """(2, lanes): the least and greatest possible θ. A prior may narrow the link's range."""
        return np.broadcast_to([[self.link.low], [self.link.high]], (2, len(self.centre)))

    def sharpen(self, v: Array) -> bool:
        """Check F at these points, and say whether it had to be made more accurate.

        If so, whatever was found from F must be found again. Points that are NaN are not checked.
        """
        return False

    def polish(self) -> None:
        """Make f smooth to more digits than quantiles need, as a mode or a risk does."""
        return

    # Quantiles

    def quantile(self, p: Sequence[float] | Array) -> Array:
        """(levels, lanes) of θ, for probabilities p (levels,)."""
        return self.link.value(self.coordinate_quantile(np.asarray(p, dtype=float)[:, None]))

    def coordinate_quantile(self, p: Array) -> Array:
        """(levels, lanes) of v, for probabilities p (levels, lanes or 1)."""
        v = self._invert(p)[0]
        while self.sharpen(v):
            v = self._invert(p, v)[0]
        return v

    def _score_and_pdf(self, v: Array) -> tuple[Array, Array]:
        cdf, pdf = self.cdf_and_pdf(v)
        return ndtri(np.clip(cdf, 0.0, 1.0)), pdf  # a rule's error can take F just outside

    def _invert(self, p: Array, start: Array | None = None) -> tuple[Array, Array]:
        """The v at which F(v) = p, with F as it stands, and f there.

        v is ±inf if p lies in a point mass at an end of the range. The search begins at `start`, or
        else at the quantile of a normal distribution.
        """
        wanted = ndtri(p)
        start = self.centre + self.width * wanted if start is None else start
        pdf = np.full(start.shape, np.nan)

        def score_and_slope(v: Array) -> tuple[Array, Array]:
            score, pdf[...] = self._score_and_pdf(v)
            return score, score_slope(score, pdf)

        return invert_whole(score_and_slope, wanted, start, self.width, SCORE_TOLERANCE), pdf

    def _candidates(self) -> Array:
        return self.coordinate_quantile(ndtr(_CANDIDATE_SCORES)[:, None])

    # The mode and the shortest interval

    def mode(self) -> Array:
        """(lanes,): the highest peak of θ's density or, with no peak, the end that it rises to.

        A density may be infinite at an end which holds only a trace of the mass, so any peak inside
        the range is preferred to an end.
        """
        self.polish()
        v = self._candidates()
        heights = np.fmax(self.log_density(v), -np.inf)
        before, inner, after = heights[:-2], heights[1:-1], heights[2:]
        is_peak = (inner > before) & (inner >= after)
        highest = np.where(is_peak, inner, -np.inf).argmax(axis=0)
        bracket = np.stack([pick(v, highest + k) for k in range(3)])
        inside = self.link.value(peak(self.log_density, bracket)[0])
        higher_end = np.where(heights[0] > heights[-1], *self.ends)
        mode = np.where(is_peak.any(axis=0), inside, higher_end)
        return np.where(np.isfinite(v[0]), mode, np.nan)

    def _balance(self, alpha: float, start: Limits) -> Limits:
        """Limits at which θ has equal densities, with F as it stands."""
        limits, converged = balance_by_newton(self._score_and_pdf, self.link, alpha, start)
        if (stuck := ~converged & np.isfinite(self.centre)).any():
            sure = balance_by_bracket(self._invert, self.link, alpha, len(stuck))
            return Limits(np.where(stuck, sure.z, limits.z), np.where(stuck, sure.v, limits.v))
        return limits

    def _two_sided(self, alpha: float) -> Array:
        """(2, lanes): limits for θ with equal densities; NaN if there are none."""
        even = np.zeros_like(self.centre)
        equal_tailed = Limits(even, self.centre + self.width * tail_scores(alpha, even))
        limits = self._balance(alpha, equal_tailed)
        while self.sharpen(limits.balanced):
            limits = self._balance(alpha, limits)
        return self.link.value(limits.balanced)

    def shortest_interval(self, alpha: float) -> Array:
        """(2, lanes): the shortest interval for θ that has probability 1 - alpha.

        Either its limits have equal densities, or one of them is an end of the range.
        """
        two_sided = self._two_sided(alpha)
        if np.isinf(self.ends).all() and not np.isnan(two_sided).any():
            return two_sided
        p, v = np.array([[alpha], [1 - alpha]]), None
        while True:
            v = self._invert(p, v)[0]
            lower, upper = self.link.value(v)
            intervals = np.stack([two_sided, [lower, self.ends[1]], [self.ends[0], upper]])
            lengths = np.fmin(intervals[:, 1] - intervals[:, 0], np.inf)
            best = lengths.argmin(axis=0)
            # A one-sided limit is worth checking only where it is the answer.
            chosen = np.stack([best == 1, best == 2])
            if not (chosen.any() and self.sharpen(np.where(chosen, v, np.nan))):
                return np.stack([pick(intervals[:, 0], best), pick(intervals[:, 1], best)])

    # Expected losses

    @cached_property
    def _table(self) -> DensityTable:
        self.polish()
        return DensityTable(self.pdf, self.coordinate_quantile, self.link)

    def expected_loss(self, loss: LossFunction) -> Callable[[Array], Array]:
        """E[loss(estimate, θ)], as a function of the estimate's coordinate."""
        return lambda v: self._table.risk(loss, v)

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        """Whether the loss weights the far tails so much that `expected_loss` misses part of it."""
        return self._table.leans_on_tails(loss, estimate)

    def least_loss(self, loss: LossFunction) -> Array:
        """The estimate with the least expected loss; NaN if that lies outside the posterior."""
        risk = self.expected_loss(loss)
        v, edge = peak(lambda v: -risk(v), self._candidates())
        return np.where(edge == 0, self.link.value(v), np.nan)


class Constant(Marginal):
    """A point mass, for a quantity that does not depend on the free parameters."""

    def __init__(self, link: Link, v: Array) -> None:
        self.link, self.centre, self.width = link, v, np.ones_like(v)

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        return np.where(v >= self.centre, 1.0, 0.0), np.zeros_like(v)

    def coordinate_quantile(self, p: Array) -> Array:
        return self.centre + np.zeros_like(p)

    def mode(self) -> Array:
        return self.link.value(self.centre)

    def shortest_interval(self, alpha: float) -> Array:
        return np.stack([self.mode(), self.mode()])

    def expected_loss(self, loss: LossFunction) -> Callable[[Array], Array]:
        return lambda v: loss(self.link.value(v), self.mode())

    def leans_on_tails(self, loss: LossFunction, estimate: Array) -> Array:
        return np.zeros(estimate.shape, dtype=bool)

    def least_loss(self, loss: LossFunction) -> Array:
        return self.mode()
