"""Confidence intervals from a maximum of the likelihood.

Each is of shape (2, n): n counts the members of a batch, or else the entries of the quantity.
"""

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtri

from lifebayes.errors import LifeBayesError, warn
from lifebayes.inference.entries import by_entry, entry_names
from lifebayes.inference.likelihood import Likelihood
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


def _explain(quantity: Quantity, searches: Array, ends: Ends) -> None:
    entries = np.arange(searches.max() + 1)
    if names := entry_names(quantity, np.isin(entries, searches[np.isnan(ends.v)])):
        warn(
            f"The profile likelihood of {names} jumps between two peaks or is lost to rounding, so"
            " a limit is NaN. Use method='bootstrap'."
        )
    if names := entry_names(quantity, np.isin(entries, searches[ends.spiked])):
        warn(
            f"The profile likelihood of {names} runs into the spike where the threshold meets the"
            " first failure, so a limit is the end of its range. A Bayes fit, or a threshold held"
            " with fixed=, gives closer limits."
        )


def _before_thresholds(maximum: Maximum, quantity: Quantity, z: float, limits: Array) -> None:
    """Widen the limits (2, entries) of what the estimated threshold silences.

    Nothing pulls on such an entry at the MLE, so its search starts from the earliest threshold that
    the likelihood allows. An entry that is silent even there keeps its limits.
    """
    for onset in maximum.onsets:
        silent = onset.silences(quantity, maximum.point, onset.estimate)
        if not silent.any():
            continue
        # One at the first failure has no profile, and covariates give each entry its own earliest.
        if not onset.error > 0 or onset.stretched:
            limits[:, silent] = np.nan
            continue
        one, error = np.zeros(1, dtype=int), np.full(1, min(onset.error, 1.0))
        earliest = follow_profile(
            maximum, onset.quantity, z, Searches(one, -np.ones(1), error, maximum.u)
        )
        point = maximum.likelihood.point(earliest.inside)
        moved = ~onset.silences(quantity, point, point[onset.name].item())
        if np.isnan(earliest.v[0]):
            limits[:, silent] = np.nan
        elif len(entries := np.flatnonzero(silent & moved)):
            without = point | {onset.name: maximum.point[onset.name]}
            side = np.sign(quantity.coordinate(point) - quantity.coordinate(without))[entries]
            ones = np.ones(len(entries))
            start = earliest.inside.repeat(len(entries), axis=1)
            ends = follow_profile(maximum, quantity, z, Searches(entries, side, ones, start))
            _explain(quantity, entries, ends)
            row = (side > 0).astype(int)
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
        _explain(quantity, entries, ends)
    _before_thresholds(maximum, quantity, z, limits)
    return quantity.link.value(limits)


def hazard_direction(likelihood: Likelihood) -> float:
    """+1 or -1 if the one free parameter raises or lowers H at all times, else 0."""
    law = likelihood.law
    if len(likelihood.names) != 1 or law.coefficients:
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
    law, failures = likelihood.law, likelihood.n_failures
    if pivot is None:
        raise LifeBayesError(
            "Exact intervals need complete data, or a TypeII, Progressive (with no unobserved "
            "failures) or Bartholomew design given as censoring=. Use method='profile'."
        )
    if hazard_direction(likelihood) and (pivot == "spacings" or likelihood.names[0] == law.power):
        # The total cumulative hazard is Gamma(failures); a Poisson count has Garwood's limits.
        upper = gammainccinv(failures + (pivot == "poisson"), alpha / 2)
        path = exposure_path(maximum, np.stack([gammaincinv(failures, alpha / 2), upper]))
        values = _along(path, quantity)
        bounds = np.stack([values.min(axis=0), values.max(axis=0)])
    elif pivot == "spacings" and law.location_scale and not likelihood.held and quantity.stable:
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
