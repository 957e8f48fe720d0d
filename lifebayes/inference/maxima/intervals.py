"""Confidence intervals from a maximum of the likelihood.

Each is of shape (2, n): n counts the members of a batch, or else the entries of the quantity.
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
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.roots import solve_increasing
from lifebayes.priors import Jeffreys, Prior

_QUADRATIC = 1e-3  # standard errors within which a profile is a parabola, and its fall is rounding
_ENDLESS_LIFE = 1e-9  # a share of the bounding hazard that stands for none at all
_SIDES = np.array([[-1.0], [1.0]])


def log_interval(maximum: Maximum, quantity: Quantity, alpha: float) -> Array:
    v, error = maximum.coordinate(quantity)
    return quantity.link.value(v - _SIDES * ndtri(alpha / 2) * error)


def standard_error(maximum: Maximum, quantity: Quantity) -> Array:
    v, error = maximum.coordinate(quantity)
    return np.where(error == 0, 0.0, error * np.exp(quantity.link.log_slope(v)))


def wald_interval(maximum: Maximum, quantity: Quantity, alpha: float) -> Array:
    return np.asarray(
        maximum.value(quantity) - _SIDES * ndtri(alpha / 2) * standard_error(maximum, quantity)
    )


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
    lowest = follow_profile(maximum, kink.quantity, z, downwards)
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
    """Widen limits to take in the other peaks and ridges that are within the region."""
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
    u = {
        **{k: v.ravel()[:1] for k, v in likelihood.held.items()},
        name: np.array([[-1.0], [0.2], [1.5]]),
    }
    x = law.log_time(np.linspace(-12, 3, 16), u)
    change = law.log_cumulative(x, {**u, name: u[name] + 0.1}) - law.log_cumulative(x, u)
    return 1.0 if (change > 0).all() else -1.0 if (change < 0).all() else 0.0


def exposure_path(maximum: Maximum, expected: Array) -> Point:
    """The one parameter, as the total cumulative hazard goes between two values (2, batch)."""
    likelihood = maximum.likelihood
    direction = hazard_direction(likelihood)

    def excess(u: Array) -> Array:
        return np.asarray(
            direction
            * (likelihood.log_total_increment("exposure", likelihood.point([u])) - np.log(expected))
        )

    guess = np.where(maximum.found, maximum.u[0], maximum.starting.starts()[0, 0]) + np.zeros_like(
        expected
    )
    u = solve_increasing(excess, guess, doublings=12)
    return likelihood.point([u[0] + np.linspace(0, 1, 257)[:, None] * (u[1] - u[0])])


def _along(path: Point, quantity: Quantity) -> Array:
    """(steps, n). A quantity need not be monotone in the parameter, so every step counts."""
    return quantity.value(path) + np.zeros(np.broadcast(*path.values()).shape)


def unrefuted(maximum: Maximum, alpha: float) -> Point:
    """With no failures: the parameters under which none had at least probability alpha.

    They run from the shortest such life towards an endless one.
    """
    return exposure_path(maximum, -np.log(alpha) * np.array([[1.0], [_ENDLESS_LIFE]]))


def one_sided_bounds(path: Point, quantity: Quantity) -> Array:
    """A quantity's range over `unrefuted`. It has no bound on the side to which it heads."""
    values, link = _along(path, quantity), quantity.link
    least, greatest = values.min(axis=0), values.max(axis=0)
    varies = least < greatest
    return np.stack(
        [
            np.where(varies & (values[-1] == least), link.low, least),
            np.where(varies & (values[-1] == greatest), link.high, greatest),
        ]
    )


def exact_interval(maximum: Maximum, quantity: Quantity, alpha: float, pivot: str | None) -> Array:
    """`pivot` is "spacings" for a test that stops at a set failure, "poisson" for a count."""
    likelihood = maximum.likelihood
    model, failures = likelihood.model, likelihood.n_failures
    if pivot is None:
        raise LifeBayesError(
            "Exact intervals need complete data, or a TypeII, Progressive (with no unobserved "
            "failures) or Bartholomew design given as censoring=. Use method='profile'."
        )
    location_scale = model.law.location_scale and not likelihood.has_covariates
    if hazard_direction(likelihood) and (pivot == "spacings" or likelihood.names[0] == model.power):
        # The total cumulative hazard is Gamma(failures); a Poisson count has Garwood's limits.
        upper = gammainccinv(failures + (pivot == "poisson"), alpha / 2)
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
