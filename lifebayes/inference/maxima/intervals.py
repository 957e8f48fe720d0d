"""Confidence intervals from a maximum of the likelihood.

Each is of shape (2, n): n counts the members of a batch, or else the entries of the quantity.

There are three kinds. Wald's take the estimate to be normal, on its own scale or an unconstrained
one. Profile limits invert the likelihood-ratio test. Exact ones invert a pivot, which for one free
parameter is the units' total cumulative hazard (Lawless, 1982).
"""

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtri

from lifebayes.errors import LifeBayesError, warn
from lifebayes.inference.entries import by_entry, entry_names
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.kink import Kink
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.maxima.profile import Ends, Searches, follow_profile
from lifebayes.inference.posteriors.base import credible_limits
from lifebayes.inference.posteriors.build import build_posterior
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.roots import solve_increasing
from lifebayes.priors import Jeffreys, Prior

_QUADRATIC = 1e-3  # standard errors within which a profile is a parabola, and its fall is rounding
_ENDLESS_LIFE = 1e-9  # a share of the bounding hazard that stands for none at all
# Where a parameter's effect on log H is tried: three unremarkable coordinates, a step from each,
# and the times by which from 6 in a million to all but 2 in a billion have failed.
_TRIAL_COORDINATES, _TRIAL_STEP = np.array([[-1.0], [0.2], [1.5]]), 0.1
_TRIAL_LEVELS = np.linspace(-12, 3, 16)
_PATH = np.linspace(0, 1, 257)[:, None]  # the steps at which a quantity's extremes are sought
_DOUBLINGS = 12  # of the search for a path's ends: enough to pass the range of floats
_SIDES = np.array([[-1.0], [1.0]])


def log_interval(maximum: Maximum, quantity: Quantity, alpha: float) -> Array:
    """v ± z se(v) in the quantity's unconstrained coordinate v, mapped back to its range."""
    v, error = maximum.coordinate(quantity)
    return quantity.link.value(v - _SIDES * ndtri(alpha / 2) * error)


def standard_error(maximum: Maximum, quantity: Quantity) -> Array:
    """By the delta method: se(v) × |d value / dv|."""
    v, error = maximum.coordinate(quantity)
    return np.where(error == 0, 0.0, error * np.exp(quantity.link.log_slope(v)))


def wald_interval(maximum: Maximum, quantity: Quantity, alpha: float) -> Array:
    """The estimate ± z se, which may leave the quantity's range."""
    reach = -ndtri(alpha / 2) * standard_error(maximum, quantity)
    return np.asarray(maximum.value(quantity) + _SIDES * reach)


def _explain(maximum: Maximum, quantity: Quantity, searched: Array, ends: Ends) -> None:
    """Warn of the limits that were not reached. `searched` is the entry of each search."""
    entries = np.arange(searched.max() + 1)
    if names := entry_names(quantity, np.isin(entries, searched[np.isnan(ends.v)])):
        warn(
            f"The profile likelihood of {names} jumps between two peaks or is lost to rounding, so"
            " a limit is NaN. Use method='bootstrap'."
        )
    if names := entry_names(quantity, np.isin(entries, searched[ends.spiked])):
        wall = maximum.kinks[0].wall
        warn(
            f"The profile likelihood of {names} runs into the spike where the {wall.parameter}"
            f" meets {wall.name}, so a limit is the end of its range. A Bayes fit, or a"
            f" {wall.parameter} held with fixed=, gives closer limits."
        )


def _past_kink(maximum: Maximum, kink: Kink, quantity: Quantity, z: float, limits: Array) -> None:
    """Widen the limits (2, entries) of the entries that are flat in a parameter at the MLE.

    The spring of a profile cannot move such an entry by way of that parameter. So its search starts
    from the parameter's own lower limit. An entry that is flat even there keeps its limits.
    """
    flat = kink.flattens(quantity, maximum.point, kink.estimate)
    if not flat.any():
        return
    # An estimate at the wall has no profile, and if the wall moves each entry has its own limit.
    if not kink.error > 0 or kink.moves:
        limits[:, flat] = np.nan
        return
    downwards = Searches(np.zeros(1, int), -np.ones(1), np.full(1, min(kink.error, 1.0)), maximum.u)
    parameter = Quantities(maximum.likelihood.model).parameter(kink.name)
    lowest = follow_profile(maximum, parameter, z, downwards)
    point = maximum.likelihood.point(lowest.inside)
    if np.isnan(lowest.v[0]):
        limits[:, flat] = np.nan
        return
    entries = np.flatnonzero(flat & ~kink.flattens(quantity, point, point[kink.name].item()))
    if len(entries):
        at_estimate = point | {kink.name: maximum.point[kink.name]}
        side = np.sign(quantity.coordinate(point) - quantity.coordinate(at_estimate))[entries]
        start = lowest.inside.repeat(len(entries), axis=1)
        searches = Searches(entries, side, np.ones(len(entries)), start)
        ends = follow_profile(maximum, quantity, z, searches)
        _explain(maximum, quantity, entries, ends)
        row = np.where(side > 0, 1, 0)
        limits[row, entries] = side * np.maximum(side * ends.v, side * limits[row, entries])


def _over_branches(
    maximum: Maximum, quantity: Quantity, z: float, searches: Searches, limits: Array
) -> None:
    """Widen limits, by search, to take in the other peaks and ridges within the region.

    The region {log L > log L̂ - z² / 2} may be in several pieces, and a profile that is followed
    from the MLE stays in one.
    """
    if maximum.survey is None or (branches := maximum.survey.branches) is None:
        return
    sought, point = quantity.take(searches.entries), maximum.likelihood.point
    centre = sought.coordinate(maximum.point)
    for branch in np.flatnonzero(branches.value > maximum.peak.value[0] - z**2 / 2):
        start = branches.u[:, np.full(len(limits), branch)]
        # From far on the other side, a search would only come back by way of the peak.
        outwards = searches.side * (sought.coordinate(point(start)) - centre)
        if len(lanes := np.flatnonzero(~np.isinf(limits) & (outwards > -searches.error))):
            own, known = searches._replace(start=start).take(lanes), limits[lanes]
            ends = follow_profile(maximum, quantity, z, own)
            reached = sought.take(lanes).coordinate(point(ends.inside))
            reached = np.where(np.isfinite(ends.v), ends.v, reached)
            further = np.where(np.isnan(known), np.isinf(ends.v), own.side * (reached - known) > 0)
            limits[lanes[further]] = ends.v[further]


def profile_interval(maximum: Maximum, quantity: Quantity, alpha: float) -> Array:
    """Where the profile likelihood falls by χ²/2; the end of the range if it never does."""
    if (z := -ndtri(alpha / 2)) < _QUADRATIC:
        return log_interval(maximum, quantity, alpha)
    centre, error = maximum.coordinate(quantity)
    limits = np.stack([np.where(np.isnan(error), np.nan, centre)] * 2)
    if len(usable := np.flatnonzero(maximum.found & (error > 0))):
        entries, side = np.tile(usable, 2), np.repeat([-1.0, 1.0], len(usable))
        start = np.broadcast_to(maximum.u, (len(maximum.u), len(error)))[:, entries]
        searches = Searches(entries, side, error[entries], start)
        ends = follow_profile(maximum, quantity, z, searches)
        _over_branches(maximum, quantity, z, searches, ends.v)
        limits[:, usable] = ends.v.reshape(2, -1)
        _explain(maximum, quantity, entries, ends)
    for kink in maximum.kinks:
        _past_kink(maximum, kink, quantity, z, limits)
    return quantity.link.value(limits)


def hazard_direction(likelihood: Likelihood) -> float:
    """+1 or -1 if the one free parameter raises or lowers H at all times, else 0."""
    law = likelihood.model.law
    if len(likelihood.names) != 1 or likelihood.has_covariates:
        return 0.0
    name = likelihood.names[0]
    u = {k: each.ravel()[:1] for k, each in likelihood.held.items()} | {name: _TRIAL_COORDINATES}
    x, moved = law.log_time(_TRIAL_LEVELS, u), u | {name: u[name] + _TRIAL_STEP}
    change = law.log_cumulative(x, moved) - law.log_cumulative(x, u)
    return 1.0 if (change > 0).all() else -1.0 if (change < 0).all() else 0.0


def exposure_path(maximum: Maximum, expected: Array) -> Point:
    """The one parameter (steps, batch), as Σ H goes between two `expected` values (2, batch)."""
    likelihood = maximum.likelihood
    direction = hazard_direction(likelihood)

    def excess(u: Array) -> Array:
        log_total = likelihood.log_total_increment("exposure", likelihood.point([u]))
        return np.asarray(direction * (log_total - np.log(expected)))

    guess = np.where(maximum.found, maximum.u[0], maximum.starting.starts()[0, 0])
    first, last = solve_increasing(excess, guess + np.zeros_like(expected), doublings=_DOUBLINGS)
    return likelihood.point([first + _PATH * (last - first)])


def _along(path: Point, quantity: Quantity) -> Array:
    """(steps, n). A quantity need not be monotone in the parameter, so every step counts."""
    return quantity.value(path) + np.zeros(np.broadcast(*path.values()).shape)


def unrefuted(maximum: Maximum, alpha: float) -> Point:
    """With no failures: the parameters under which none had at least probability alpha.

    That chance is exp(-Σ H), so Σ H ≤ -log alpha. They run from the shortest such life towards an
    endless one.
    """
    return exposure_path(maximum, -np.log(alpha) * np.array([[1.0], [_ENDLESS_LIFE]]))


def one_sided_bounds(path: Point, quantity: Quantity) -> Array:
    """A quantity's range over `unrefuted`. It has no bound on the side to which it heads."""
    values, link = _along(path, quantity), quantity.link
    least, greatest = values.min(axis=0), values.max(axis=0)
    varies = least < greatest
    lower = np.where(varies & (values[-1] == least), link.low, least)
    upper = np.where(varies & (values[-1] == greatest), link.high, greatest)
    return np.stack([lower, upper])


def exact_interval(maximum: Maximum, quantity: Quantity, alpha: float, pivot: str | None) -> Array:
    """`pivot` is "spacings" for a test that stops at a set failure, "poisson" for a count.

    If it stops at the r-th failure, the units' total cumulative hazard Σ H is Gamma(r). If a count
    r is Poisson with the mean Σ H, Garwood's limits are the quantiles of Gamma(r) and Gamma(r + 1).
    """
    likelihood = maximum.likelihood
    model, failures = likelihood.model, likelihood.n_failures
    if pivot is None:
        raise LifeBayesError(
            "Exact intervals need complete data, or a TypeII, Progressive (with no unobserved "
            "failures) or Bartholomew design given as censoring=. Use method='profile'."
        )
    location_scale = model.law.location_scale and not likelihood.has_covariates
    if hazard_direction(likelihood) and (pivot == "spacings" or likelihood.names[0] == model.power):
        upper = gammainccinv(failures + 1 if pivot == "poisson" else failures, alpha / 2)
        path = exposure_path(maximum, np.stack([gammaincinv(failures, alpha / 2), upper]))
        values = _along(path, quantity)
        bounds = np.stack([values.min(axis=0), values.max(axis=0)])
    elif pivot == "spacings" and location_scale and not likelihood.held and quantity.stable:
        # Conditioning on the ancillaries (Lawless, 1982) gives the posterior under Jeffreys' prior.
        priors: dict[str, Prior] = dict.fromkeys(likelihood.names, Jeffreys())
        conditional = build_posterior(likelihood, priors, "exact", np.random.default_rng(0))
        bounds = by_entry(
            lambda entry: credible_limits(conditional, entry, alpha, "equal-tailed"), quantity
        )
    else:
        raise LifeBayesError(
            f"No pivot gives an exact interval for {quantity.name} with"
            f" {' and '.join(likelihood.names)} free. Use method='profile'."
        )
    return np.where(maximum.found, bounds, np.nan)
