"""The wall of a threshold: no unit's threshold can come after its failure.

A failure at a gap g past its threshold gives the likelihood the factor f0(g). What happens at the
wall depends on the base's hazard at age 0. If it is zero, the likelihood falls to the wall. If it
is finite and positive, the maximum is often on the wall. If it is infinite, as a Weibull's is for
shapes below 1, the likelihood has a pole there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifebayes.errors import DataError, NoEstimateError
from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import off_boundaries, widened
from lifebayes.inference.maxima.held import held_fits
from lifebayes.inference.maxima.rivals import HIGHER
from lifebayes.inference.maxima.search import highest
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.wall import LEAST_GAP, Wall
from lifebayes.models.regression.model import baseline, slopes_of, time_predictor
from lifebayes.models.regression.predictor import unstretched_failures
from lifebayes.models.threshold.polytope import (
    THRESHOLD,
    Polytope,
    constrained_names,
    first_failure_at,
)
from lifebayes.models.threshold.search import starts_across
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point

FAILURE, LOG_GAP = " failure", " log gap"
"""Keys by which a point can place its threshold nearer to a failure than rounding would allow: the
log time of that failure, and the log of the gap between the two."""

_STEP_BACK = 1e-9  # in log time: it multiplies the chance of an interval LEAST_GAP wide by 10,000
# A threshold's gap to the first failure, in multiples of the estimate's. Most likelihoods have a
# spike as it closes, but one that passes the peak only nearer than this is no rival in practice.
_GAPS = np.array([3.0, 0.3, 0.1, 1e-2, 1e-3])
_FAR_MOVE = 4.5  # in a shape's logarithm: a factor of 90, by which a family is close to its limit
_CORNER = 0.25  # of a parabola's fall: the standard error is then under half of what it should be
_ITERATIONS = 40  # of a fit with the threshold held, which starts near its answer
_TOWERING = 1e3  # a log density this far above the bulk's is on its way to infinity


def _with_threshold_at(likelihood: Likelihood, peak: Peak, places: Array) -> Peak:
    starts = np.repeat(peak.u[..., None], len(places), axis=2)
    starts[likelihood.names.index(THRESHOLD)] = places
    return held_fits(likelihood, THRESHOLD, starts, _ITERATIONS)


def _is_inside(likelihood: Likelihood, peak: Peak) -> bool:
    return THRESHOLD in likelihood.names and not peak.pinned.any()


def _along_threshold(likelihood: Likelihood, peak: Peak) -> Peak:
    """The best fits with the threshold held elsewhere, where they are higher than the peak."""
    point = likelihood.point(peak.u)
    first = first_failure_at(likelihood, point)
    fits = _with_threshold_at(likelihood, peak, first - (first - point[THRESHOLD]) * _GAPS)
    higher = np.flatnonzero(fits.found & (fits.value > peak.value[0] + HIGHER))
    ending = np.where(_GAPS < 1, Ending.SPIKE, Ending.UNFINISHED)
    return replace(fits, ending=ending).take(higher)


def _at_other_vertices(likelihood: Likelihood, peak: Peak) -> list[Peak]:
    """The higher fits with a shape held far out, which may suit another vertex of the polytope."""
    model = likelihood.model
    if not model.one_shape or not peak.pinned.any() or len(constrained_names(likelihood)) < 2:
        return []
    usual, higher = likelihood.point(starting_values(likelihood).starts()[:, 0]), []
    for name in sorted(set(likelihood.names).intersection(model.core.links) - {model.core.scale}):
        both = likelihood.tiled(2)
        held = both.holding({name: usual[name] + _FAR_MOVE * np.array([-1.0, 1.0])})
        fits = widened(highest(held), held, both, {})
        fits.ending[:] = Ending.STRAYED
        higher.append(fits.take(np.flatnonzero(fits.value > peak.value[0] + HIGHER)))
    return higher


def _is_on_a_corner(likelihood: Likelihood, peak: Peak) -> bool:
    """Whether the curvature at a threshold's estimate says nothing of the likelihood about it.

    The likelihood has a corner or a cusp wherever a threshold meets an age at which a unit was
    seen running. A parabola falls by z² / 2 at z standard errors, and beside a corner the profile
    falls far less.
    """
    j, point = likelihood.names.index(THRESHOLD), likelihood.point(peak.u)
    error = np.sqrt(peak.covariance[0, j, j])
    room = first_failure_at(likelihood, point).item() - peak.u[j, 0]
    moves, rows = np.array([-1.0, 1.0]) * min(2 * error, room / 2), likelihood.rows["exposure"]
    ages = np.hstack([rows.time] if rows.entry is None else [rows.time, rows.entry])
    ages = ages - likelihood.model.life(point, rows.covariates).offset
    if not (np.abs(ages - point[THRESHOLD]) < moves[1]).any():
        return False
    fits = _with_threshold_at(likelihood, peak, peak.u[j] + moves)
    return bool((peak.value - fits.value < _CORNER * (moves / error) ** 2 / 2).all())


def _tied_first_failures(likelihood: Likelihood) -> tuple[float, Array | None]:
    """For one sample: the most units that share a first failure, and their covariates.

    Slopes move the threshold, so with them the first failure at any setting counts.
    """
    rows = likelihood.rows["hazard"]
    x, weight = np.where(rows.weight > 0, rows.time, np.inf)[:, 0], rows.weight[:, 0]
    if len(x) == 0:
        return 0.0, None
    if rows.covariates is None or not slopes_of(likelihood.model):
        own = None if rows.covariates is None else rows.covariates[x.argmin()]
        return float(weight[x == likelihood.first_failure()].sum()), own
    settings, level = np.unique(rows.covariates, axis=0, return_inverse=True)
    first = np.full(len(settings), np.inf)
    np.minimum.at(first, level.ravel(), x)
    ties = np.bincount(level.ravel(), weight * (x == first[level.ravel()]))
    return float(ties.max()), settings[ties.argmax()]


def refuse_earlier_failure(likelihood: Likelihood) -> None:
    """For one sample with its threshold held: refuse a failure that comes before that."""
    held = likelihood.held[THRESHOLD]
    if constrained_names(likelihood):
        polytope = Polytope(likelihood)
        if polytope.gap(polytope.inner_point(np.zeros(len(likelihood.names)))) <= 0:
            raise DataError(
                f"With the threshold held at {np.exp(held):g}, no coefficients put every failure"
                " after it. It is the threshold for covariates of zero: hold it lower, or leave it"
                " free."
            )
        return
    at_zero = baseline(likelihood, likelihood.held)
    first, spans = at_zero.first_failure(), at_zero.rows.get("span")
    timed = spans is None or not ((spans.weight > 0) & (spans.time == first)).any()
    may_meet = timed and likelihood.model.core.has_finite_hazard(LOG_ZERO, likelihood.held)
    if first[0] < held or (first[0] == held and not may_meet):
        where = " (for covariates of zero)" if slopes_of(likelihood.model) else ""
        raise DataError(
            f"A unit had failed by time {np.exp(first[0]):g}{where}, so the threshold cannot be"
            f" {np.exp(held):g}. Hold it below the first failure, or leave it free."
        )


class FirstFailure(Wall):
    parameter, name = THRESHOLD, "the first failure"

    def moves(self, likelihood: Likelihood) -> bool:
        return bool(slopes_of(likelihood.model))

    def confined(self, likelihood: Likelihood) -> list[str]:
        return constrained_names(likelihood)

    def place(self, likelihood: Likelihood, u: Point) -> Array:
        return first_failure_at(likelihood, u)

    def farthest_place(self, likelihood: Likelihood) -> float:
        if self.moves(likelihood):
            return Polytope(likelihood).latest_threshold()
        return float(likelihood.first_failure()[0])

    def compare_with_face(
        self, likelihood: Likelihood, peak: Peak, inside: Callable[[], Array]
    ) -> None:
        names, n = constrained_names(likelihood), likelihood.size
        if not names or not likelihood.model.core.has_finite_hazard(LOG_ZERO, likelihood.held):
            return
        u = off_boundaries(inside())
        if names == [THRESHOLD]:
            gap = LEAST_GAP if self.moves(likelihood) else 0.0
            first = first_failure_at(likelihood, likelihood.point(u))
            u[likelihood.names.index(THRESHOLD)] = first - gap
        else:
            for i in np.flatnonzero(np.isfinite(u).all(axis=0)):
                u[:, i] = Polytope(likelihood.take(np.array([i]))).highest_on_boundary(u[:, i])
        point = {name: likelihood.point(u)[name] + np.zeros(n) for name in names}
        if len(lanes := np.flatnonzero(np.isfinite(sum(point.values())))) == 0:
            return
        part = likelihood.take(lanes)
        held = part.holding({name: each[lanes] for name, each in point.items()})
        face = widened(highest(held), held, part, {})
        # An interval that ends at the threshold has no chance, so the likelihood falls to it.
        ends = part.point(face.u)
        earlier = part(ends | {THRESHOLD: ends[THRESHOLD] - _STEP_BACK})
        falling = earlier > face.value + 1  # by far more than so small a step could otherwise gain
        higher = np.flatnonzero((face.value > peak.value[lanes]) & ~falling)
        for i in higher if names != [THRESHOLD] else ():
            if Polytope(part.take(np.array([i]))).is_level_at(face.u[:, i]):
                face.ending[i] = Ending.LEVEL
        peak.put(lanes[higher], face.take(higher))

    def starts_across(self, likelihood: Likelihood) -> Array:
        return starts_across(likelihood)

    def higher_fits(self, likelihood: Likelihood, peak: Peak) -> list[Peak]:
        if _is_inside(likelihood, peak):
            return [_along_threshold(likelihood, peak)]
        return _at_other_vertices(likelihood, peak)

    def cautions(self, likelihood: Likelihood, peak: Peak, subject: str) -> list[str]:
        if not (_is_inside(likelihood, peak) and _is_on_a_corner(likelihood, peak)):
            return []
        return [
            f"The threshold's estimate is at a corner of {subject}, which an inspection or a"
            " survivor's age makes, so standard errors and Wald limits are far too small. Use"
            " method='profile' or 'bootstrap', or make a Bayes fit."
        ]

    def caution_against(self, likelihood: Likelihood, names: list[str]) -> str:
        if self.moves(likelihood):
            return (
                "The estimates put a unit's threshold at its very failure, so there is no standard"
                f" error for {' or '.join(names)}. Other errors and limits take those as known;"
                " method='bootstrap' or a Bayes fit allows for them."
            )
        return (
            "The threshold's estimate is the first failure itself, so it is too high and has no"
            " standard error. Other errors and limits take it as known; method='bootstrap' or a"
            " Bayes fit allows for it."
        )

    def beside(self, place: Array, log_gap: Array) -> Point:
        return {FAILURE: place, LOG_GAP: log_gap}

    def log_gap(self, likelihood: Likelihood, u: Point) -> Array:
        """-log Σ(1 / g), over the failures' gaps g in log time."""
        blocks = unstretched_failures(likelihood, time_predictor(likelihood.model), u)
        closeness = ((1 / np.maximum(x - u[THRESHOLD], 0.0)).sum(axis=0) for x in blocks)
        return np.asarray(-np.log(sum(closeness)))

    def refuse_infinite_mass(
        self, likelihood: Likelihood, u: Point, height: Array, log_gaps: Array, prior: Array
    ) -> None:
        """k tied failures give f0(g)^k, whose integral needs f0 to be less than g^(-1/k)."""
        ties, covariates = _tied_first_failures(likelihood)
        if ties <= 1:  # f0 is a density, and so has a finite integral
            return
        core, own = likelihood.model.core, likelihood.model.life(u, covariates).u
        usual = core.log_density(own[THRESHOLD], own)
        spike = core.log_density(own[THRESHOLD] + log_gaps[:, None, None], own) - usual
        rise = height - np.fmax.reduce(height) + ties * spike + prior[:, None, None]
        if (rise > _TOWERING).any():
            raise NoEstimateError(
                f"There is no Bayes estimate: the posterior is improper. {ties:.0f} units share the"
                " first failure time, so the likelihood's spike as the threshold meets it has"
                " infinite mass. Give rounded times as intervals, or end the threshold's prior"
                " below the first failure, or keep the density from a pole at the threshold (for a"
                " Weibull, by a prior that keeps shape above 1)."
            )
