"""Adaptive importance sampling, for one sample's posterior where no quadrature will do.

The proposal is a mixture of t distributions in the chart's coordinates. Rounds of pilot draws refit
it by EM, and add components where the weights are largest (Raftery and Bao, 2010), until the
weights are even. The pilots are then set aside, and fresh draws give the answers and their errors.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.accuracy import (
    Description,
    Inaccuracy,
)
from lifebayes.inference.posteriors.chart import Chart
from lifebayes.inference.posteriors.rules.integrator import UNKNOWN_LIKELIHOOD
from lifebayes.inference.posteriors.sampling.draws import Draws
from lifebayes.inference.posteriors.tails import Stretches, Tails
from lifebayes.numerics.arrays import Array, cholesky, log_sum
from lifebayes.numerics.student import Students

_PILOT, _FEWEST, _MOST = 1 << 11, 1 << 15, 1 << 18  # draws; Sobol' points come in powers of 2
_MOST_WORK = 10_000_000  # draws × rows, past which no more than the fewest are taken
_OVERHEAD = 10  # the cost of a draw apart from its likelihood, in rows
# A row of a user's formula counts for so many, and again so many if the far ridges have this mass.
_COSTLY, _FAR_MASS = 3, -8.0
_GOAL, _POOR = 0.01, 0.03  # Monte Carlo errors of a parameter's mean or sd, in posterior sds
_MANY_PARAMETERS = 8  # past which the pilots are twice as long
_ROUNDS, _POOLED = 16, 4
_EVEN = 0.45  # the effective share of the draws at which the proposal is good enough
_FAIR, _PROGRESS = 0.15, 1.2  # so is this share, if two rounds have raised it by less than that
_MOST_COMPONENTS, _NEW_EACH_ROUND = 32, 2
_DRAWS_A_COMPONENT = 10  # effective draws for each dimension, without which none is added
_FAINTEST_STATION = -16.0  # the log marginal density down to which a ridge is given a component
_SEQUELS = (3.0, 12.0, 50.0, 200.0)  # in last legs; a vague prior lets a ridge run for thousands
_GUARD_SHARE = 0.1  # of the draws, for wider copies of the components and for the first proposal
_JITTER = 0.2  # of a component's spread: how near to the posterior unknown values are sought


class _Batch(NamedTuple):
    z: Array
    w: Array
    log_ratio: Array
    """Of the unnormalised posterior to the proposal; -inf where unknown."""
    log_proposal: Array
    unknown: bool

    @property
    def weights(self) -> Array:
        return np.asarray(np.exp(self.log_ratio - log_sum(self.log_ratio)))

    def shared_with(self, other: Students) -> "_Batch":
        """As if half of the draws had come from another proposal."""
        mixed = np.logaddexp(self.log_proposal, other.log_density(self.z)) - np.log(2)
        log_ratio = self.log_ratio + self.log_proposal - mixed
        return self._replace(log_ratio=log_ratio, log_proposal=mixed)


def _joined(batches: list[_Batch], weights: list[float]) -> _Batch:
    ratios = [each.log_ratio + np.log(by) for each, by in zip(batches, weights, strict=True)]
    return _Batch(
        np.hstack([each.z for each in batches]),
        np.hstack([each.w for each in batches]),
        np.concatenate(ratios),
        np.concatenate([each.log_proposal for each in batches]),
        any(each.unknown for each in batches),
    )


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


class _Sampler:
    def __init__(
        self, chart: Chart, tails: Tails, first: Students, rng: np.random.Generator
    ) -> None:
        self._chart, self._first, self._rng = chart, first, rng
        target, cost = chart.target, chart.target.likelihood.n_rows + _OVERHEAD
        if target.law.costly_tails:
            cost *= _COSTLY ** (1 + (tails.farthest_height() > _FAR_MASS))
        self._most = min(_MOST, _MOST_WORK // cost)

        def has_variance(name: str) -> bool:
            link = target.law.links[name]
            return not tails.diverges(lambda u, _: (2 * link.log_size(u[name]), None))[0]

        self._finite = [name for name in target.names if has_variance(name)]

    def draw(self, proposal: Students, count: int) -> _Batch:
        z = proposal.draw(count, self._rng)
        w, log_density = self._chart.weigh(z)
        known = np.isfinite(w).all(axis=(0, 2)) & (log_density < np.inf)
        log_proposal = proposal.log_density(z)
        log_ratio = np.where(known, log_density - log_proposal, -np.inf)
        return _Batch(z, w, log_ratio, log_proposal, bool(np.isnan(log_density).any()))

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

    def _improved(self, proposal: Students, pool: _Batch, grow: bool) -> Students:
        """Refitted to draws, after adding components at the heaviest, where it falls shortest."""
        weights, d = self._aimed(pool), len(pool.z)
        for heaviest in np.argsort(-weights)[: _NEW_EACH_ROUND * grow]:
            needed = _DRAWS_A_COMPONENT * d * (len(proposal.shares) + 1)
            if len(proposal.shares) < _MOST_COMPONENTS and (d <= 4 or _effective(weights) > needed):
                proposal = proposal.mixed(proposal.nearest_moved_to(pool.z[:, heaviest, None]), 0.1)
        # Cutting the largest weights keeps a few draws from taking over the fit.
        weights = np.minimum(weights, np.partition(weights, -3 * d)[-3 * d] or np.inf)
        heavy = weights > 1e-3 * weights.mean()
        for _ in range(1 + (len(proposal.shares) > 1)):
            proposal = proposal.refitted(pool.z[:, heavy], weights[heavy])
        return proposal

    def _guarded(self, proposal: Students) -> Students:
        """With wider copies of the components and the first proposal, against stray weights."""
        wider = proposal._replace(factors=(1 + 4 / len(self._chart.mean)) * proposal.factors)
        return proposal.levelled().mixed(wider, _GUARD_SHARE).mixed(self._first, _GUARD_SHARE)

    def adapt(self) -> Students:
        proposal, count = self._first, _PILOT << (len(self._chart.mean) > _MANY_PARAMETERS)
        batches: list[_Batch] = []
        shares: list[float] = []
        for done in range(_ROUNDS):
            batches.append(self.draw(self._guarded(proposal), count))
            if not np.isfinite(log_sum(batches[-1].log_ratio)):
                break
            shares.append(_effective(self._aimed(batches[-1])) / count)
            stalled = done > 2 and _FAIR < max(shares[-2:]) < _PROGRESS * max(shares[:-2])
            even, recent = shares[-1] > _EVEN or stalled, batches[-_POOLED:]
            pool = _joined(recent, [_effective(each.weights) for each in recent])
            proposal = self._improved(proposal, pool, grow=done > 1 and not even)
            if even and done > 0:
                break
        return proposal

    def finish(self, proposal: Students) -> _Batch:
        """Double the draws until the error is small enough, or the work too great.

        After a large error the proposal is improved first. Old and new draws are then weighted as
        draws from the even mixture of the two (Cornuet et al., 2012), which tames stray weights.
        """
        so_far = self._guarded(proposal)
        batch = self.draw(so_far, _FEWEST // 2)
        while (count := len(batch.log_ratio)) < _FEWEST or 2 * count <= self._most:
            error = self.error(batch)
            if count >= _FEWEST and not error > _GOAL:
                break
            if not error > _POOR:
                batch = _joined([batch, self.draw(so_far, count)], [1.0, 1.0])
                continue
            proposal = self._improved(proposal, batch, grow=True)
            new = self._guarded(proposal)
            parts = [(batch, new), (self.draw(new, count), so_far)]
            batch = _joined([each.shared_with(other) for each, other in parts], [1.0, 1.0])
            so_far = so_far.mixed(new, 0.5)
        return batch

    def borders_unknown(self, batch: _Batch, proposal: Students) -> bool:
        """Whether a small move from draws of the posterior reaches where it is unknown."""
        z = batch.z[:, self._rng.choice(len(batch.log_ratio), _PILOT, p=batch.weights)]
        least = np.abs(np.diagonal(proposal.factors, axis1=1, axis2=2)).min(axis=0)
        moved = z + _JITTER * least[:, None] * self._rng.standard_normal(z.shape)
        return bool(np.isnan(self._chart.weigh(moved)[1]).any())


def _along_ridges(chart: Chart, ridges: Stretches) -> tuple[Array, Array]:
    """Means and covariances of z that cover these stretches, and the ridges' straight sequels."""
    count = len(ridges.last)
    ends = np.hstack([ridges.begin, ridges.end])
    means, across = chart.normals(ends, np.concatenate([ridges.across] * 2))
    legs, means, across = means[count:] - means[:count], means[count:], across[count:]
    found = [(means, across + legs @ legs.mT / 4)]
    for length in _SEQUELS:
        onward = length * legs[ridges.last]
        spread = across[ridges.last] + onward @ onward.mT / 4
        found.append((means[ridges.last] + onward, spread))
    return np.concatenate([each for each, _ in found]), np.concatenate([each for _, each in found])


def _first_proposal(chart: Chart, others: list[Peak], tails: Tails) -> Students:
    """A component at each mode, and along each ridge as far as that has mass.

    In many dimensions heavy tails waste draws, so they are made lighter.
    """
    d = len(chart.mean)
    proposal = Students(np.ones(1), np.zeros((1, d, 1)), np.eye(d)[None], max(6, d))
    found = [chart.normals(peak.u, peak.covariance) for peak in others]
    if len((ridges := tails.stretches(_FAINTEST_STATION)).last):
        found.append(_along_ridges(chart, ridges))
    if not found:
        return proposal
    means, covariances = (np.concatenate(each) for each in zip(*found, strict=True))
    usable = np.isfinite(means).all(axis=(1, 2))
    shares = np.ones(usable.sum()) / usable.sum()
    outposts = Students(shares, means[usable], cholesky(covariances[usable]), proposal.degrees)
    return proposal.mixed(outposts, 0.5 * usable.any())


class Importance(Draws):
    """`peaks` are the posterior's modes, the heaviest first."""

    def __init__(
        self, chart: Chart, peaks: list[Peak], tails: Tails, rng: np.random.Generator
    ) -> None:
        sampler = _Sampler(chart, tails, _first_proposal(chart, peaks[1:], tails), rng)
        proposal = sampler.adapt()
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

    def describe(self) -> Description:
        return (
            f"sampled (adaptive importance sampling, {self._count:,} draws)",
            [Inaccuracy(f"{self.error_in_words}; effective sample size {self.effective:,.0f}")],
        )
