"""Adaptive importance sampling, for one sample's posterior where no quadrature will do.

Draws z from a proposal q get the weights w = p(z) / q(z), where p is the unnormalised posterior in
standardised coordinates. The mean weight is the evidence, and the weighted draws give all else. The
proposal is a mixture of t distributions, and is found in three stages.

1. It starts with a component at each mode, and others along the ridges that have mass.
2. Short rounds of draws refit it by EM (Cappé et al., 2008), and add components where the weights
   are largest (Raftery and Bao, 2010), until the weights are even. Those draws are then discarded.
3. Fresh draws are doubled in number until their Monte Carlo error is small enough.

Most of the constants were found by trial, on vague priors, long ridges, poles and many parameters.
They decide how fast the error falls. The error that is stated is measured from the draws.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.errors import warn
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.accuracy import Description, Inaccuracy
from lifebayes.inference.posteriors.rules.integrator import UNKNOWN_LIKELIHOOD
from lifebayes.inference.posteriors.sampling.draws import POOR_ERROR, Draws, effective_size
from lifebayes.inference.posteriors.standardised import Standardised
from lifebayes.inference.posteriors.tails import Stretches, Tails
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array, cholesky, log_sum
from lifebayes.numerics.student import Students

# The first proposal.
# Degrees of freedom. Tails heavier than the posterior's keep the weights bounded, but they waste
# more draws as the dimension d grows, so d takes over once it is larger.
_LEAST_DEGREES = 6
_FAINTEST_RIDGE = -16.0  # the log marginal density down to which a ridge is given components
# Under a vague prior a ridge runs on for thousands of units past where it was followed. It gets
# components this far on, in lengths of its last piece. Without them that mass is never drawn.
_CONTINUATIONS = (3.0, 12.0, 50.0, 200.0)

# The rounds of adaptation. Their efficiency is the effective share of their draws.
_ROUND_DRAWS = 2**11  # Sobol' points come in powers of 2
_MANY_PARAMETERS = 8  # past which a round is twice as long, having far more covariances to fit
_MOST_ROUNDS = 16
# Each fit uses the draws of so many rounds. With one, it forgets mass that draws seldom reach, and
# the error beside a pole is several times larger.
_POOLED_ROUNDS = 4
_GOOD_EFFICIENCY = 0.45  # at which the fewest final draws about reach `_GOAL`
# A fair efficiency will do too, if two rounds have raised it by less than this factor. With twenty
# parameters it never becomes good, and the remaining rounds would add half to the time.
_FAIR_EFFICIENCY, _LEAST_PROGRESS = 0.15, 1.2
_MOST_COMPONENTS, _NEW_COMPONENTS = 32, 2  # each costs a pass over the draws; the second is a round
_NEW_SHARE = 0.1  # enough for EM to give a new component the draws near it
# Past so many dimensions, a component is added only if each would have so many effective draws for
# each dimension. Fitted to fewer, it follows their noise.
_FEW_DIMENSIONS, _DRAWS_PER_DIMENSION = 4, 10
_CAPPED_PER_DIMENSION = 3  # so many of the largest weights are cut, or a few draws take over a fit
_NEGLIGIBLE_WEIGHT = 1e-3  # of the mean weight; lighter draws would only slow a fit down
_EM_STEPS = 2
# The share of the draws for each of two defences: wider components, and the first proposal.
_DEFENSIVE_SHARE = 0.1
# A wider component's scale is 1 + this / d times its own. At a fixed ratio, the two would cease to
# overlap as d grew.
_WIDENING = 4.0

# The final draws.
_GOAL = 0.01  # for the standard error of each parameter's mean and sd, in posterior sds
_FEWEST_DRAWS, _MOST_DRAWS = 2**15, 2**18
_MOST_WORK = 10_000_000  # draws × rows, a few seconds' worth, past which they are not doubled
_OVERHEAD = 10  # the cost of a draw apart from its likelihood, in rows
# A row costs so many times more if a law's far tails are costly to compute, and as many times more
# again if the posterior goes there: that is, if a ridge ends above this log marginal density.
_COSTLY, _FAR_MASS = 3, -8.0
# If so much mass lies past a probe that could not judge the tail, and a prior is improper, the mass
# is probably infinite. A tail exp(-a s) leaves that much 13 units out only if a is below about 0.2.
_UNPROBED_SHARE = 0.05
_JITTER = 0.2  # of a component's spread: how near to the posterior unknown values are sought


class _Weighted(NamedTuple):
    """n draws, with their importance ratios."""

    z: Array
    """(d, n): the standardised coordinates."""
    w: Array
    """(d, n, 1): the target's coordinates."""
    log_ratio: Array
    """(n,): log p - log q; -inf where p is unknown."""
    log_proposal: Array
    """(n,): log q."""
    met_unknown: bool
    """Whether p is unknown at any of them."""

    @property
    def weights(self) -> Array:
        """(n,): the ratios, scaled to sum to 1."""
        return np.asarray(np.exp(self.log_ratio - log_sum(self.log_ratio)))

    def mixed_with(self, other: Students) -> "_Weighted":
        """The same draws, weighted as if they came from the mixture (q + other) / 2."""
        log_mixed = np.logaddexp(self.log_proposal, other.log_density(self.z)) - np.log(2)
        log_ratio = self.log_ratio + self.log_proposal - log_mixed
        return self._replace(log_ratio=log_ratio, log_proposal=log_mixed)

    def by_merit(self) -> "_Weighted":
        """With ratios scaled by the effective size, for pooling with other proposals' draws."""
        return self._replace(log_ratio=self.log_ratio + np.log(effective_size(self.weights)))


def _joined(*parts: _Weighted) -> _Weighted:
    return _Weighted(
        np.hstack([part.z for part in parts]),
        np.hstack([part.w for part in parts]),
        np.concatenate([part.log_ratio for part in parts]),
        np.concatenate([part.log_proposal for part in parts]),
        any(part.met_unknown for part in parts),
    )


def _along_ridges(coordinates: Standardised, ridges: Stretches) -> tuple[Array, Array]:
    """Means (k, d, 1) and covariances (k, d, d) of normals that cover these pieces of ridge.

    Each is centred at the far end of its piece. Across the ridge it has the posterior's conditional
    covariance, and along it an sd of half the piece's length.
    """
    ends = np.hstack([ridges.begin, ridges.end])
    means, covariances = coordinates.normals(ends, np.concatenate([ridges.across] * 2))
    begin, end = np.split(means, 2)
    across, piece = np.split(covariances, 2)[1], end - begin
    centres, spreads = [end], [across + piece @ piece.mT / 4]
    for length in _CONTINUATIONS:
        onward = length * piece[ridges.last]
        centres.append(end[ridges.last] + onward)
        spreads.append(across[ridges.last] + onward @ onward.mT / 4)
    return np.concatenate(centres), np.concatenate(spreads)


def _first_proposal(coordinates: Standardised, other_peaks: list[Peak], tails: Tails) -> Students:
    """Half at the main mode, and half shared evenly among the other modes and the ridges."""
    d = len(coordinates.mean)
    degrees = max(_LEAST_DEGREES, d)
    main = Students(np.ones(1), np.zeros((1, d, 1)), np.eye(d)[None], degrees)
    normals = [coordinates.normals(peak.u, peak.covariance) for peak in other_peaks]
    if len((ridges := tails.stretches(_FAINTEST_RIDGE)).last):
        normals.append(_along_ridges(coordinates, ridges))
    if not normals:
        return main
    means, covariances = (np.concatenate(each) for each in zip(*normals, strict=True))
    usable = np.isfinite(means).all(axis=(1, 2))
    if not (count := np.count_nonzero(usable)):
        return main
    shares = np.full(count, 1 / count)
    return main.mixed(Students(shares, means[usable], cholesky(covariances[usable]), degrees), 0.5)


def _affordable_draws(target: Target, tails: Tails) -> int:
    cost = target.likelihood.n_rows + _OVERHEAD
    if target.model.law.costly_tails:
        cost *= _COSTLY**2 if tails.farthest_height() > _FAR_MASS else _COSTLY
    return int(min(_MOST_DRAWS, _MOST_WORK // cost))


def _is_adapted(efficiencies: list[float]) -> bool:
    """Whether, after rounds of these efficiencies, the proposal is good or has ceased to gain."""
    if efficiencies[-1] > _GOOD_EFFICIENCY:
        return True
    earlier, recent = efficiencies[:-2], efficiencies[-2:]
    return len(earlier) > 1 and _FAIR_EFFICIENCY < max(recent) < _LEAST_PROGRESS * max(earlier)


class _Sampler:
    def __init__(
        self, coordinates: Standardised, tails: Tails, first: Students, rng: np.random.Generator
    ) -> None:
        self._coordinates, self._tails, self._first, self._rng = coordinates, tails, first, rng
        self._target = target = coordinates.target
        self._d, self._most_draws = len(target.names), _affordable_draws(target, tails)

        def has_variance(name: str) -> bool:
            link = target.model.links[name]
            return not tails.diverges(lambda u, _: (2 * link.log_size(u[name]), None))[0]

        self._with_variance = [name for name in target.names if has_variance(name)]

    def _draw(self, proposal: Students, count: int) -> _Weighted:
        z = proposal.draw(count, self._rng)
        w, log_density = self._coordinates.weigh(z)
        known = np.isfinite(w).all(axis=(0, 2)) & (log_density < np.inf)
        log_proposal = proposal.log_density(z)
        log_ratio = np.where(known, log_density - log_proposal, -np.inf)
        return _Weighted(z, w, log_ratio, log_proposal, bool(np.isnan(log_density).any()))

    def _squared_scores(self, draws: _Weighted) -> Array:
        """(parameters, n): s² = (θ - mean)² / variance, for each θ that has a variance."""
        links, weights = self._target.model.links, draws.weights
        point = self._target.point(draws.w[..., 0])
        rows = [links[name].value(point[name]) for name in self._with_variance]
        values = np.where(weights > 0, np.reshape(rows, (-1, len(weights))), 0.0)
        squares = (values - (values @ weights)[:, None]) ** 2
        squares /= (squares @ weights)[:, None]
        return np.asarray(squares[np.isfinite(squares).all(axis=1)])

    def _error(self, draws: _Weighted) -> float:
        """The largest standard error of a parameter's mean or sd, in its sds.

        Their squares are Σ w² s² and Σ w² (s² - 1)² / 4. Σ w² serves for any other quantity.
        """
        squares, squared_weights = self._squared_scores(draws), draws.weights**2
        of_means = squares @ squared_weights
        of_sds = (squares - 1) ** 2 @ squared_weights / 4
        return float(np.sqrt(max([squared_weights.sum(), *of_means, *of_sds])))

    def _fitting_weights(self, draws: _Weighted) -> Array:
        """(n,): weights for the density p × (2 + the mean of s²), to which the proposal is fitted.

        A third of that density is p s², which is where an sd's error comes from. A proposal that is
        fitted to p alone needs up to four times the draws.
        """
        squares = self._squared_scores(draws)
        mean_square = squares.mean(axis=0) if len(squares) else 0.0
        return np.asarray(draws.weights * (2 + mean_square))

    def _has_room(self, proposal: Students, weights: Array) -> bool:
        """Whether another component may be added, to be fitted to draws of these weights."""
        components = len(proposal.shares) + 1
        enough = effective_size(weights) > _DRAWS_PER_DIMENSION * self._d * components
        return components <= _MOST_COMPONENTS and bool(enough or self._d <= _FEW_DIMENSIONS)

    def _improved(self, proposal: Students, draws: _Weighted, grow: bool) -> Students:
        """Refitted to the draws. To `grow`, it first gains components at the heaviest of them."""
        weights = self._fitting_weights(draws)
        by_weight = np.argsort(-weights)
        for heaviest in by_weight[:_NEW_COMPONENTS]:
            if grow and self._has_room(proposal, weights):
                new = proposal.nearest_moved_to(draws.z[:, heaviest, None])
                proposal = proposal.mixed(new, _NEW_SHARE)
        if (cap := weights[by_weight[_CAPPED_PER_DIMENSION * self._d - 1]]) > 0:
            weights = np.minimum(weights, cap)
        heavy = weights > _NEGLIGIBLE_WEIGHT * weights.mean()
        for _ in range(_EM_STEPS):
            proposal = proposal.refitted(draws.z[:, heavy], weights[heavy])
        return proposal

    def _defended(self, proposal: Students) -> Students:
        """A defensive mixture (Hesterberg, 1995), which bounds the weights where a fit is thin."""
        wider = proposal._replace(factors=(1 + _WIDENING / self._d) * proposal.factors)
        defended = proposal.levelled().mixed(wider, _DEFENSIVE_SHARE)
        return defended.mixed(self._first, _DEFENSIVE_SHARE)

    def adapt(self) -> Students:
        """Stage 2. The first two rounds only move the components that are already there."""
        count = 2 * _ROUND_DRAWS if self._d > _MANY_PARAMETERS else _ROUND_DRAWS
        proposal, rounds, efficiencies = self._first, [], []
        for number in range(1, _MOST_ROUNDS + 1):
            draws = self._draw(self._defended(proposal), count)
            if not np.isfinite(log_sum(draws.log_ratio)):
                break
            rounds.append(draws.by_merit())
            efficiencies.append(float(effective_size(self._fitting_weights(draws))) / count)
            adapted, pool = _is_adapted(efficiencies), _joined(*rounds[-_POOLED_ROUNDS:])
            proposal = self._improved(proposal, pool, grow=number > 2 and not adapted)
            if adapted and number > 1:
                break
        return proposal

    def final_draws(self, proposal: Students) -> _Weighted:
        """Stage 3. The first doubling is always made, so that the fewest draws can be mended too.

        A poor error comes from a few stray weights, so the proposal is first improved where they
        lie. Old and new draws are then weighted as draws from the even mixture of their proposals
        (Cornuet, Marin, Mira and Robert, 2012), which brings the stray weights down.
        """
        source = self._defended(proposal)  # the density from which all draws so far have come
        draws = self._draw(source, _FEWEST_DRAWS // 2)
        while True:
            count, error = len(draws.log_ratio), self._error(draws)
            worth_doubling = error > _GOAL and 2 * count <= self._most_draws
            if count >= _FEWEST_DRAWS and (not worth_doubling or self.runs_off(draws)):
                return draws
            if error > POOR_ERROR:
                proposal = self._improved(proposal, draws, grow=True)
                better = self._defended(proposal)
                more = self._draw(better, count)
                draws = _joined(draws.mixed_with(better), more.mixed_with(source))
                source = source.mixed(better, 0.5)
            else:
                draws = _joined(draws, self._draw(source, count))

    def runs_off(self, draws: _Weighted) -> bool:
        """Whether the draws have found a ridge that was lost by the search of the tails."""
        # Beside a wall, a long tail is a pole whose mass has been judged in another way.
        if self._target.proper or self._target.wall is not None:
            return False
        return self._tails.unprobed_share(draws.w[..., 0], draws.weights) > _UNPROBED_SHARE

    def borders_unknown(self, draws: _Weighted, proposal: Students) -> bool:
        """Whether a small move from draws of the posterior reaches where its density is unknown."""
        z = draws.z[:, self._rng.choice(len(draws.log_ratio), _ROUND_DRAWS, p=draws.weights)]
        narrowest = np.abs(np.diagonal(proposal.factors, axis1=1, axis2=2)).min(axis=0)
        moved = z + _JITTER * narrowest[:, None] * self._rng.standard_normal(z.shape)
        return bool(np.isnan(self._coordinates.weigh(moved)[1]).any())


class Importance(Draws):
    """`peaks` are the posterior's modes, the heaviest first."""

    def __init__(
        self, coordinates: Standardised, peaks: list[Peak], tails: Tails, rng: np.random.Generator
    ) -> None:
        sampler = _Sampler(coordinates, tails, _first_proposal(coordinates, peaks[1:], tails), rng)
        proposal = sampler.adapt()
        draws = sampler.final_draws(proposal)
        self._count, log_total = len(draws.log_ratio), log_sum(draws.log_ratio)
        self.log_evidence = np.atleast_1d(log_total - np.log(self._count))
        self.effective = float(effective_size(draws.weights))
        self.runs_off = sampler.runs_off(draws)
        exists = np.isfinite(self.log_evidence)
        self._borders_unknown = (
            exists[0] and draws.met_unknown and sampler.borders_unknown(draws, proposal)
        )
        # Draws of no weight are dropped, since a quantity may be NaN there.
        kept = draws.log_ratio > -np.inf if exists[0] else np.ones(self._count, dtype=bool)
        log_weights = (draws.log_ratio - log_total)[kept, None]
        super().__init__(coordinates.target, draws.w[:, kept], log_weights, tails, exists)

    def check(self) -> None:
        if self._borders_unknown:
            warn(UNKNOWN_LIKELIHOOD)
        self._note(np.array([self.effective**-0.5]))

    def describe(self) -> Description:
        return (
            f"sampled (adaptive importance sampling, {self._count:,} draws)",
            [Inaccuracy(f"{self.error_in_words}; effective sample size {self.effective:,.0f}")],
        )
