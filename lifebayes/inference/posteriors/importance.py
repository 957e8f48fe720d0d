"""Adaptive importance sampling, for one sample's posterior where no quadrature will do.

The proposal is a mixture of t distributions in the chart's coordinates. Rounds of pilot draws refit
it by EM, and add components where the weights are largest (Raftery and Bao, 2010), until the
weights are even. The final draws then come from that one proposal, so their errors can be stated.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.maximiser import Peak
from lifebayes.inference.posteriors.chart import Chart
from lifebayes.inference.posteriors.draws import Draws
from lifebayes.inference.posteriors.integrator import UNKNOWN_LIKELIHOOD
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.numerics.arrays import Array, log_sum
from lifebayes.numerics.student import Students

_PILOT, _FEWEST, _MOST = 1 << 11, 1 << 15, 1 << 18  # draws; Sobol' points come in powers of 2
_MOST_WORK = 10_000_000  # draws × rows, past which no more than the fewest are taken
_GOAL = 0.01  # the Monte Carlo error of a parameter's mean or sd, in posterior sds
_ROUNDS, _POOLED = 16, 4
_EVEN = 0.45  # the effective share of the draws at which the proposal is good enough
_FAIR, _PROGRESS = 0.15, 1.2  # so is this share, if two rounds have raised it by less than that
_MOST_COMPONENTS, _NEW_EACH_ROUND = 16, 2
_DRAWS_A_COMPONENT = 10  # effective draws for each dimension, without which none is added
_GUARD_SHARE = 0.1
_JITTER = 0.2  # of a component's spread: how near to the posterior unknown values are sought


class _Batch(NamedTuple):
    z: Array
    w: Array
    log_ratio: Array
    """Of the unnormalised posterior to the proposal; -inf where unknown."""
    unknown: bool

    @property
    def weights(self) -> Array:
        return np.asarray(np.exp(self.log_ratio - log_sum(self.log_ratio)))


def _joined(batches: list[_Batch], weights: list[float]) -> _Batch:
    ratios = [each.log_ratio + np.log(by) for each, by in zip(batches, weights, strict=True)]
    return _Batch(
        np.hstack([each.z for each in batches]),
        np.hstack([each.w for each in batches]),
        np.concatenate(ratios),
        any(each.unknown for each in batches),
    )


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


class _Sampler:
    def __init__(self, chart: Chart, tails: Tails, rng: np.random.Generator) -> None:
        self._chart, self._rng = chart, rng
        target = chart.target

        def has_variance(name: str) -> bool:
            link = target.law.links[name]
            return not tails.diverges(lambda u, _: (2 * link.log_size(u[name]), None))[0]

        self._finite = [name for name in target.names if has_variance(name)]

    def draw(self, proposal: Students, count: int) -> _Batch:
        z = proposal.draw(count, self._rng)
        w, log_density = self._chart.weigh(z)
        known = np.isfinite(w).all(axis=(0, 2)) & (log_density < np.inf)
        log_ratio = np.where(known, log_density - proposal.log_density(z), -np.inf)
        return _Batch(z, w, log_ratio, bool(np.isnan(log_density).any()))

    def squares(self, batch: _Batch) -> Array:
        """(parameters, draws): squared standard scores, for those that have a variance."""
        target, weights = self._chart.target, batch.weights
        point = target.point(batch.w[..., 0])
        columns = [target.law.links[name].value(point[name]) for name in self._finite]
        values = np.where(weights > 0, np.reshape(columns, (-1, len(weights))), 0.0)
        squares = (values - (values @ weights)[:, None]) ** 2
        squares /= (squares @ weights)[:, None]
        return np.asarray(squares[np.isfinite(squares).all(axis=1)])

    def error(self, batch: _Batch) -> float:
        """The largest standard error of a parameter's mean or sd, in its sds."""
        squares, squared = self.squares(batch), batch.weights**2
        variances = [squared.sum(), *(squares @ squared), *((squares - 1) ** 2 @ squared / 4)]
        return float(np.sqrt(max(variances)))

    def _aimed(self, batch: _Batch) -> Array:
        """Weights for the posterior tilted towards its tails, on which its sds depend."""
        squares = self.squares(batch)
        return np.asarray(batch.weights * (2 + squares.sum(axis=0) / max(len(squares), 1)))

    def _grown(self, proposal: Students, z: Array, weights: Array) -> Students:
        """With components at the heaviest draws, where the proposal falls shortest."""
        for heavy in np.argsort(-weights)[:_NEW_EACH_ROUND]:
            room = len(z) <= 4 or _effective(weights) > (
                _DRAWS_A_COMPONENT * len(z) * (len(proposal.shares) + 1)
            )
            if room and len(proposal.shares) < _MOST_COMPONENTS:
                centre = z[:, heavy, None]
                proposal = proposal.with_component(centre, proposal.factor_near(centre), 0.1)
        return proposal

    def adapt(self, proposal: Students) -> Students:
        d = proposal.centres.shape[1]
        count, widening = _PILOT << (d > 8), 1 + 4 / d
        batches: list[_Batch] = []
        shares: list[float] = []
        for done in range(_ROUNDS):
            batches.append(self.draw(proposal.guarded(_GUARD_SHARE, widening), count))
            if not np.isfinite(log_sum(batches[-1].log_ratio)):
                break
            recent = batches[-_POOLED:]
            pool = _joined(recent, [_effective(each.weights) for each in recent])
            weights = self._aimed(pool)
            shares.append(_effective(self._aimed(batches[-1])) / count)
            stalled = done > 2 and _FAIR < max(shares[-2:]) < _PROGRESS * max(shares[:-2])
            even = shares[-1] > _EVEN or stalled
            if done > 1 and not even:
                proposal = self._grown(proposal, pool.z, weights)
            # Cutting the largest weights keeps a few draws from taking over the fit.
            weights = np.minimum(weights, np.partition(weights, -3 * d)[-3 * d] or np.inf)
            heavy = weights > 1e-3 * weights.mean()
            for _ in range(1 + (len(proposal.shares) > 1)):
                proposal = proposal.refitted(pool.z[:, heavy], weights[heavy])
            if even and done > 0:
                break
        return proposal.guarded(_GUARD_SHARE, widening)

    def finish(self, proposal: Students) -> _Batch:
        """Double the draws until the error is small enough, or the work too great."""
        most = min(_MOST, _MOST_WORK // max(self._chart.target.likelihood.n_rows, 1))
        batch = self.draw(proposal, _FEWEST)
        while 2 * (count := len(batch.log_ratio)) <= most and self.error(batch) > _GOAL:
            batch = _joined([batch, self.draw(proposal, count)], [1.0, 1.0])
        return batch

    def borders_unknown(self, batch: _Batch, proposal: Students) -> bool:
        """Whether a small move from draws of the posterior reaches where it is unknown."""
        z = batch.z[:, self._rng.choice(len(batch.log_ratio), _PILOT, p=batch.weights)]
        least = np.abs(np.diagonal(proposal.factors, axis1=1, axis2=2)).min(axis=0)
        moved = z + _JITTER * least[:, None] * self._rng.standard_normal(z.shape)
        return bool(np.isnan(self._chart.weigh(moved)[1]).any())


def _first_proposal(chart: Chart, others: list[Peak]) -> Students:
    """A component at each mode. In many dimensions heavy tails waste draws, so they lighten."""
    d = len(chart.mean)
    proposal = Students(np.ones(1), np.zeros((1, d, 1)), np.eye(d)[None], max(6, d))
    for count, peak in enumerate(others, start=2):
        mean, factor = chart.normal_at(peak)
        back = np.linalg.inv(chart.factor)
        proposal = proposal.with_component(back @ (mean - chart.mean), back @ factor, 1 / count)
    return proposal


class Importance(Draws):
    """`peaks` are the posterior's modes, the heaviest first."""

    def __init__(
        self, chart: Chart, peaks: list[Peak], tails: Tails, rng: np.random.Generator
    ) -> None:
        sampler = _Sampler(chart, tails, rng)
        proposal = sampler.adapt(_first_proposal(chart, peaks[1:]))
        batch = sampler.finish(proposal)
        total = log_sum(batch.log_ratio)
        self.log_evidence = np.atleast_1d(total - np.log(len(batch.log_ratio)))
        self._count, exists = len(batch.log_ratio), np.isfinite(self.log_evidence)
        self.effective = _effective(batch.weights)
        self._borders_unknown = (
            exists[0] and batch.unknown and sampler.borders_unknown(batch, proposal)
        )
        kept = batch.log_ratio > -np.inf if exists[0] else np.ones(self._count, dtype=bool)
        log_weights = (batch.log_ratio - total)[kept, None]
        super().__init__(chart.target, batch.w[:, kept], log_weights, tails, exists)

    def check(self) -> None:
        if self._borders_unknown:
            warn(UNKNOWN_LIKELIHOOD)
        self.note(np.array([self.effective**-0.5]))

    def describe(self) -> tuple[str, str]:
        return (
            f"sampled (adaptive importance sampling, {self._count:,} draws)",
            f"{self.error_in_words}; effective sample size {self.effective:,.0f}",
        )
