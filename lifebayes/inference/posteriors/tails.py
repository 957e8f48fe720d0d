"""Whether an integral over a posterior is finite, for the methods that cannot tell by themselves.

A sample mean or a Gauss-Hermite sum is finite whatever the tails do, and a nested scan of the
tails costs too much beyond two parameters. So the tails are probed along a few paths, of the two
kinds on which such integrals diverge.

1. A *coefficient* shifts log time. With the others held, it is sent far out along a straight line,
   and the integral is infinite if g × density does not fall there.
2. Any other parameter is a *shape*. As it runs off the rest follow, so the mass lies along a curved
   ridge: the modes v(s) of the other coordinates, given the shape's coordinate s. At a few far
   values of s, Laplace's method (Tierney and Kadane, 1986) gives the marginal density

       log p(s) ≈ log p(s, v(s)) + ½ log det 2πΣ(s),

   where Σ(s) is the conditional covariance. The integral is infinite if p(s) E[|g| | s] does not
   fall from the last but one of those values to the last.

Each shape has two ridges, one down and one up. A divergence that needs two shapes to run off
together is seen only if one of them leads the other there. E[|g| | s] is taken near v(s), so one
that is due to the far tail of the conditional density can also be missed.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.rules.log_density import Bounded, Integrand
from lifebayes.inference.posteriors.target import Target
from lifebayes.inference.quantities import ALL, Nodes
from lifebayes.numerics.arrays import Array, Point, cholesky, log_sum
from lifebayes.numerics.axis import NO_DIGITS, fails_to_fall

# The values of these constants were found by trial.
#
# The probes of a ridge, in moderate moves of the shape from the mode. Nearer in, a heavy but finite
# tail has not begun to fall. Beyond a factor of e^13, searches for the conditional mode often fail.
_RIDGE_DISTANCES = np.array([3.0, 8.0, 13.0])
_NEAR, _FAR = 1, 2  # the two of them that are compared
# A smaller fall from the near probe to the far one is as good as level, since each height is only
# Laplace's approximation at a rough mode. A tail exp(-a s) thus counts as finite if a > 0.05.
_LEAST_FALL = 0.25
_STEEP_RISE = 2.0  # from one probe to the next, more than a vague proper prior explains
# A ridge bends, so its search starts from the best of these multiples of its slope at the mode.
_SLOPE_MULTIPLES = np.array([0.0, 0.3, 0.6, 1.0, 2.0])
_SEARCH_SLACK = 1.0  # a rough search that kept to the ridge ends within this of its log density
# The probes of a straight line, in moderate moves of the coefficient. They must lie beyond the
# peak of g × density, which a vague prior can put thousands of moves away.
_LINE_DISTANCES = np.array([1e6, 2e6])
# Where a ridge is continued under the prior alone, in lengths of its last piece. A prior such as
# Gamma(0.001, 0.001) may start to fall only after tens of units.
_ONWARD_LENGTHS = (20.0, 40.0)

_LOG_ROOT_2_PI = np.log(2 * np.pi) / 2


class _Ridges(NamedTuple):
    """The probes of all ridges. Every array ends in the axes (distance, ridge, batch).

    Ridges 2j and 2j + 1 are those of the j-th shape, downwards and upwards.
    """

    modes: Array
    """(d, ...): where each search for a conditional mode ended."""
    factors: Array
    """(d, d, ...): a square root of Σ there, whose row for the shape itself is zero."""
    log_marginal: Array
    """Laplace's log p(s), with the posterior's own missing constant."""
    found: Array
    """Whether the search did end at a mode."""


class Stretches(NamedTuple):
    """k pieces of ridge, each from one conditional mode (d, k) to the next."""

    begin: Array
    end: Array
    across: Array
    """(k, d, d): the conditional covariances at the ends."""
    last: Array
    """Whether each ends at the farthest probe, so that the ridge runs on."""


def _off_poles(target: Target, heights: Array) -> Array:
    """An infinite density at a wall is a pole, not a tail. The wall has judged its mass."""
    return np.where(heights == np.inf, np.nan, heights) if target.wall else heights


def _log_determinant(factors: Array) -> Array:
    """Of triangular matrices (n, d, d)."""
    return np.asarray(np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1))


def _moderate_moves(target: Target, peak: Peak, shapes: list[int]) -> Array:
    """(shapes, batch): the unit in which each shape's distances are measured."""
    strides = np.array([[target.starting.stride(target.names[j])] for j in shapes])
    if target.model.core.scale is not None:
        return np.broadcast_to(strides, (len(shapes), target.size))
    # In H = λ t^k, the sd of log λ grows with |log t|, and the probes would lie within the bulk.
    # So the unit is that sd, but no more than |log t| explains, as a vague posterior's is huge.
    sds = np.sqrt(peak.covariance[:, shapes, shapes]).T
    log_time = np.maximum(np.abs(target.starting.outline.middle), 1.0)
    return np.asarray(np.fmin(np.fmax(sds, strides), strides * log_time))


def _ridge_starts(probes: Target, peak: Peak, held: Array, distance: Array) -> Array:
    """(d, lanes): where to start the search for the mode, given a move of the `held` coordinate.

    If the posterior were normal, the others would follow s with the slopes Cov(v, s) / Var(s).
    """
    covariances = peak.covariance[held]  # (lanes, d), with the held coordinate
    slopes = np.nan_to_num(covariances / covariances[held][:, None])
    moves = np.where(held.T[:, None], 1.0, _SLOPE_MULTIPLES[:, None] * slopes.T[:, None])
    candidates = probes.followed(peak.u[:, None] + distance * moves, held)  # (d, multiples, lanes)
    best = np.fmax(probes.log_density(candidates), -np.inf).argmax(axis=0)
    return candidates[:, best, np.arange(len(best))]


def _regain_ridges(probes: Target, mode: Array, ends: Peak, held: Array) -> None:
    """Mend, in place, the searches that lost a ridge because it bends away from its tangent.

    The line through the two points before a probe predicts its conditional mode. If the density is
    higher there than where the search ended, the search is made again from there.
    """
    by_distance = np.arange(probes.size).reshape(len(_RIDGE_DISTANCES), -1)
    pieces = np.diff(_RIDGE_DISTANCES, prepend=0.0)
    before = mode[:, by_distance[0]]
    for k in range(1, len(by_distance)):
        previous, lanes = by_distance[k - 1], by_distance[k]
        last = ends.u[:, previous]
        predicted = last + pieces[k] / pieces[k - 1] * (last - before)
        to_beat = np.fmax(ends.value[lanes], -NO_DIGITS) + _SEARCH_SLACK
        lost = ends.found[previous] & (probes.take(lanes).log_density(predicted) > to_beat)
        if len(again := lanes[lost]):
            ends.put(again, probes.take(again).conditional_peak(predicted[:, lost], held[again]))
        before = last


def _follow_ridges(target: Target, peak: Peak, shapes: list[int]) -> _Ridges:
    """Search for all the conditional modes at once, with a lane for each probe of each member."""
    d, layout = len(peak.u), (len(_RIDGE_DISTANCES), 2 * len(shapes), target.size)
    probe, ridge, member = np.indices(layout).reshape(3, -1)
    shape, direction = ridge // 2, np.where(ridge % 2 == 0, -1.0, 1.0)
    held = np.array(shapes)[shape, None] == np.arange(d)  # (lanes, d)
    unit = _moderate_moves(target, peak, shapes)[shape, member]

    probes, centres = target.take(member), peak.take(member)
    starts = _ridge_starts(probes, centres, held, direction * _RIDGE_DISTANCES[probe] * unit)
    ends = probes.conditional_peak(starts, held)
    _regain_ridges(probes, centres.u, ends, held)

    factors = cholesky(ends.covariance)  # the search gives the held coordinate a variance of 1
    log_marginal = ends.value + _log_determinant(factors) + (d - 1) * _LOG_ROOT_2_PI
    return _Ridges(
        modes=np.where(held.T, starts, ends.u).reshape(d, *layout),
        factors=np.where(held[..., None], 0.0, factors).transpose(1, 2, 0).reshape(d, d, *layout),
        log_marginal=_off_poles(target, log_marginal).reshape(layout),
        found=ends.found.reshape(layout),
    )


class Tails:
    """The tails of a batch of posteriors, whose modes are `peak`. They are probed on demand."""

    def __init__(self, target: Target, peak: Peak) -> None:
        self._target, self._peak = target, peak
        # A prior with a range of its own bends a coefficient's coordinate, which makes it a shape.
        self._coefficients = [
            j
            for j, name in enumerate(target.names)
            if target.starting.time_like(name) and name not in target.narrowed
        ]
        self._shapes = [j for j in range(len(target.names)) if j not in self._coefficients]

    @cached_property
    def infinite_mass(self) -> Array:
        """By member: whether the posterior is improper."""
        target, infinite = self._target, np.zeros(self._target.size, dtype=bool)
        if target.surely_finite:
            return infinite
        if self._coefficients and not target.proper:
            infinite |= self._diverges_on_lines(self._line_probes[1])
        if self._shapes:
            least_fall: Array | float = _LEAST_FALL
            if target.proper:  # only an unbounded likelihood could do it, and that has no mode
                least_fall = np.where(self._peak.found, -np.inf, -_STEEP_RISE)
            infinite |= self._endless_ridges(self._ridges.log_marginal, least_fall).any(axis=0)
        return infinite

    def diverges(self, integrand: Integrand) -> Array:
        """By member: whether E|g| is infinite."""
        infinite = np.zeros(self._target.size, dtype=bool)
        if isinstance(integrand, Bounded):
            return infinite
        if self._coefficients:
            point, log_density = self._line_probes
            infinite |= self._diverges_on_lines(log_density + integrand(point, ALL)[0])
        if self._shapes:
            # A vague prior may be all but level itself, and that is not the integrand's doing.
            own_fall = self._ridges.log_marginal[_NEAR] - self._ridges.log_marginal[_FAR]
            least_fall = np.minimum(_LEAST_FALL, own_fall - _LEAST_FALL)
            endless = self._endless_ridges(self._ridge_heights(integrand), least_fall)
            if self._target.proper and endless.any():
                endless &= ~self._ended_by_prior(integrand)
            infinite |= endless.any(axis=0)
        return infinite

    # Straight lines.

    @cached_property
    def _line_probes(self) -> tuple[Point, Array]:
        """The probes (distance, direction, origin, batch) and the log density there.

        The lines start at the mode and at each ridge's near probe, since the rate at which a
        coefficient's tail falls depends on the shapes.
        """
        origins = self._peak.u[:, None]  # (d, origin, batch)
        if self._shapes:
            origins = np.hstack([origins, self._ridges.modes[:, _NEAR]])
        moves = self._peak.metric.transpose(1, 2, 0)[:, self._coefficients]
        directions = np.hstack([moves, -moves])[:, None, :, None]
        w = origins[:, None, None] + directions * _LINE_DISTANCES[:, None, None, None]
        return Nodes(self._target.point(w)), _off_poles(self._target, self._target.log_density(w))

    def _diverges_on_lines(self, heights: Array) -> Array:
        """By member, from log(|g| × density) at the lines' probes."""
        near, far = heights
        endless = fails_to_fall(far, near, top=near) | (near == np.inf) | (far == np.inf)
        if self._shapes:
            # Where a search lost the ridge, the spread of life can make a line look level.
            endless[:, 1:] &= self._ridges.found[_NEAR]
        if self._target.proper:  # a line from a ridge may rise, and yet stay in nothing
            endless &= (heights > -NO_DIGITS).any(axis=0)
        return np.asarray(endless.any(axis=(0, 1)))

    # Ridges.

    @cached_property
    def _ridges(self) -> _Ridges:
        return _follow_ridges(self._target, self._peak, self._shapes)

    @cached_property
    def _about_ridges(self) -> tuple[Array, Point]:
        """The 2d points v(s) ± √d × a column of √Σ(s), whose mean is v(s) and covariance Σ(s).

        They are given as coordinates (d, 2d, distance, ridge, batch), and as parameters.
        """
        modes, factors = self._ridges.modes, self._ridges.factors
        w = modes[:, None] + np.sqrt(len(modes)) * np.hstack([factors, -factors])
        return w, Nodes(self._target.point(w))

    @cached_property
    def _impossible_about_ridges(self) -> Array:
        return np.asarray(self._target.log_density(self._about_ridges[0]) == -np.inf)

    def _ridge_heights(self, integrand: Integrand | None) -> Array:
        """(distance, ridge, batch): log p(s) + log E[|g| | s]. None is g = 1."""
        if integrand is None:
            return self._ridges.log_marginal
        w, point = self._about_ridges
        log_abs = np.broadcast_to(integrand(point, ALL)[0], w.shape[1:])
        if (infinite := log_abs == np.inf).any():  # an overflow, if the density has underflowed
            log_abs = np.where(infinite & self._impossible_about_ridges, -np.inf, log_abs)
        return np.asarray(self._ridges.log_marginal + log_sum(log_abs) - np.log(len(log_abs)))

    def _endless_ridges(self, heights: Array, least_fall: Array | float) -> Array:
        """(ridge, batch): whether the heights are infinite, or are known and fall too little."""
        first, near, far = heights
        found_first, found_near, found_far = self._ridges.found
        # The far search often fails. Its height then counts only if it continues a steep rise.
        continues_rise = found_first & (near - first > _STEEP_RISE) & (far > near)
        known = found_near & (found_far | continues_rise) & (far > -NO_DIGITS)
        return np.asarray((known & (near - far < least_fall)) | (near == np.inf) | (far == np.inf))

    def _ended_by_prior(self, integrand: Integrand) -> Array:
        """(ridge, batch): whether |g| × prior dies out, far on in the ridge's last direction.

        The likelihood is bounded, so the integral is then finite, however it rises at the probes.
        """
        near, far = self._ridges.modes[:, _NEAR], self._ridges.modes[:, _FAR]
        w = np.stack([far + length * (far - near) for length in _ONWARD_LENGTHS], axis=1)
        point = self._target.point(w)
        first, second = self._target.log_prior(w, point) + integrand(point, ALL)[0]
        return np.asarray((second < first) | (second == -np.inf))

    # Where the far mass of one sample lies, which tells a rule or a sampler what it might miss.

    @cached_property
    def _normalised_marginals(self) -> Array:
        """(distance, ridge): log p(s), less Laplace's approximation to the log evidence."""
        if not self._shapes:
            return np.zeros((len(_RIDGE_DISTANCES), 0))
        peak = self._peak
        log_volume = _log_determinant(cholesky(peak.covariance)) + len(peak.u) * _LOG_ROOT_2_PI
        log_evidence = peak.value[0] + log_volume[0]
        return np.asarray(np.fmax(self._ridges.log_marginal[..., 0] - log_evidence, -np.inf))

    def farthest_height(self) -> float:
        """The greatest log marginal density at the far probe of any ridge."""
        return float(self._normalised_marginals[_FAR].max(initial=-np.inf))

    def stretches(self, faintest: float) -> Stretches:
        """The pieces of ridge that end at a log marginal density above `faintest`."""
        d, kept = len(self._peak.u), self._normalised_marginals > faintest
        if not kept.any():
            nowhere = np.zeros((d, 0))
            return Stretches(nowhere, nowhere, np.zeros((0, d, d)), np.zeros(0, dtype=bool))
        ends = self._ridges.modes[..., 0]  # (d, distance, ridge)
        mode = np.broadcast_to(self._peak.u[..., None], ends[:, :1].shape)
        begins = np.hstack([mode, ends[:, :-1]])
        factors = self._ridges.factors[..., 0][:, :, kept].transpose(2, 0, 1)
        last = np.nonzero(kept)[0] == _FAR
        return Stretches(begins[:, kept], ends[:, kept], factors @ factors.mT, last)

    def log_mass_beyond(self, w: Array, integrand: Integrand | None) -> float:
        """The greatest log p(s) E[|g| | s] at a probe outside the range of the nodes w (d, n)."""
        if not self._shapes:
            return -np.inf
        shape = np.repeat(self._shapes, 2)  # by ridge
        s = self._ridges.modes[shape, :, np.arange(len(shape)), 0].T  # (distance, ridge)
        outside = (s < w.min(axis=1)[shape]) | (s > w.max(axis=1)[shape])
        return float(np.fmax.reduce(self._ridge_heights(integrand)[outside, 0], initial=-np.inf))

    def unprobed_share(self, w: Array, weights: Array) -> float:
        """The greatest share of weighted points w (d, n) past a far probe whose search failed.

        Only shapes with improper priors count, since a vague proper one can rightly put mass there.
        """
        shares = [0.0]
        for ridge, shape in enumerate(np.repeat(self._shapes, 2)):
            prior = self._target.priors[self._target.names[shape]]
            if not (prior._proper or self._ridges.found[_FAR, ridge, 0]):
                near, far = self._ridges.modes[shape, [_NEAR, _FAR], ridge, 0]
                shares.append(weights[(w[shape] - far) * (far - near) > 0].sum())
        return float(max(shares))
