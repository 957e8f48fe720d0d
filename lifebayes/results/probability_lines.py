"""One fitted line of a probability plot, with its limits."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from lifebayes.fitted.base import Fit
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.fitted.mle import MaximumFit
from lifebayes.inference.posteriors.marginals.marginal import plot_accuracy
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.results.observations import last_time
from lifebayes.results.targets import Targets

B10 = 0.1
_FOR_EVER = 1e300
_NEARLY_ALL = 0.99
_FARTHEST_LIMIT = 10.0  # times B10, past which its limits no longer widen the plot
_POINTS = 61  # of a line, which is a curve on another family's paper
# Each point of a posterior costs a marginal distribution, so a spline fills in between a few.
_POSTERIOR_POINTS, _POSTERIOR_BEND_POINTS = 7, 10


class Line(NamedTuple):
    """The MLE or the posterior median at each point, and the limits (2, points) if asked."""

    times: Array
    fractions: Array
    limits: Array | None
    sideways: bool
    """Whether the limits are on the time at each fraction, or on the fraction at each time."""
    b10: float

    def in_view(self) -> Array:
        """The times that the plot should reach: the line's own, and the limits of B10."""
        if self.limits is None or not self.sideways:
            return self.times
        reach = self.b10 / _FARTHEST_LIMIT, self.b10 * _FARTHEST_LIMIT
        return np.append(self.times, np.clip(self.limits[:, self.fractions == B10], *reach))


def weibull_height(fraction: Array | float) -> Array:
    """log H = log(-log(1 - F))."""
    return np.asarray(np.log(-np.log1p(-np.asarray(fraction))))


def fraction_at(height: Array) -> Array:
    return -np.expm1(-np.exp(height))


def share_that_fails(fit: Fit, quantities: Quantities, entry: float = 0.0) -> float:
    """Of the units that reach the age of entry. It is 1, unless some units are cured."""
    share = quantities.failure(_FOR_EVER, entry).value(fit.central_point())
    return float(np.fmin(share.item(), 1.0))


def b10_life(fit: Fit, quantities: Quantities, entry: float = 0.0) -> float:
    """The age by which a tenth have failed, of the units that reach the age of entry."""
    if share_that_fails(fit, quantities, entry) <= B10:
        return np.inf
    return entry + float(fit.middle(quantities.quantile(B10, entry))[0])


def fitted_line(
    fit: Fit, quantities: Quantities, span: tuple[float, float], alpha: float | None, entry: float
) -> Line:
    """The line across a range of the fraction failed, with the limits that `predict` gives.

    Those are the quantiles' limits, so that B10's can be read off. Where some units are cured a
    quantile may be infinite, and so they are the limits of F(t). A posterior gives the same band
    either way, and for a unit of several modes F(t) costs a tenth as much.

    The fraction is of the units that reach the age of entry, from which quantities count time.
    """
    if (share := share_that_fails(fit, quantities, entry)) < 1 or (
        fit.parts and isinstance(fit, PosteriorFit)
    ):
        return _line_by_time(fit, quantities, span, alpha, entry, share)
    fractions = _fractions(span, _POINTS)
    known = _fractions(span, _POSTERIOR_POINTS) if isinstance(fit, PosteriorFit) else fractions
    waits = _with_limits(fit, quantities.quantile(known, entry), alpha)
    b10 = entry + float(waits[0, known == B10][0])
    waits[1:] = np.clip(waits[1:], 1 / _FOR_EVER, _FOR_EVER)  # an infinite limit would not be drawn
    if known is not fractions:
        waits = np.exp(splined(weibull_height(known), np.log(waits), weibull_height(fractions)))
    times = entry + waits
    return Line(times[0], fractions, None if alpha is None else times[1:], True, b10)


def _line_by_time(
    fit: Fit,
    quantities: Quantities,
    span: tuple[float, float],
    alpha: float | None,
    entry: float,
    share: float,
) -> Line:
    ends = [min(span[0], share / 2), span[1] if span[1] < share else _NEARLY_ALL * share]
    first, last = quantities.quantile(ends, entry).value(fit.central_point())
    if ends[1] < span[1]:  # show the level stretch, as far as the data go
        last = max(last, last_time(fit.problem.record.sample) - entry)
    waits = known = np.geomspace(first, last, _POINTS)
    if isinstance(fit, PosteriorFit):
        known = np.geomspace(first, last, _POSTERIOR_BEND_POINTS)
    fractions = _with_limits(fit, quantities.failure(known, entry), alpha)
    if known is not waits:
        fractions = fraction_at(splined(np.log(known), weibull_height(fractions), np.log(waits)))
    limits = None if alpha is None else fractions[1:]
    return Line(entry + waits, fractions[0], limits, False, b10_life(fit, quantities, entry))


@plot_accuracy()
def _with_limits(fit: Fit, quantity: Quantity, alpha: float | None) -> Array:
    """(1, entries) of central values; or (3, entries), with the limits after them."""
    middle = fit.middle(quantity)[None]
    return middle if alpha is None else np.vstack([middle, band_limits(fit, quantity, alpha)])


@plot_accuracy()
def band_limits(fit: Fit, quantity: Quantity, alpha: float) -> Array:
    """(2, entries), by the default method. Near an estimated threshold an MLE has no band."""
    limits, wanted = np.full((2, quantity.size), np.nan), np.arange(quantity.size)
    if isinstance(fit, MaximumFit):
        wanted = np.flatnonzero(~fit.maximum.near_kink(quantity))
    if len(wanted) == quantity.size:
        return Targets(fit, [quantity]).limits(alpha)
    if len(wanted):
        limits[:, wanted] = Targets(fit, [quantity.take(wanted)]).limits(alpha)
    return limits


def _fractions(span: tuple[float, float], count: int) -> Array:
    """Evenly spaced on Weibull paper, with the one nearest to B10 moved onto it."""
    heights = np.linspace(weibull_height(span[0]), weibull_height(span[1]), count)
    fractions = np.clip(fraction_at(heights), *span)
    fractions[1 + np.abs(heights[1:-1] - weibull_height(B10)).argmin()] = B10
    return fractions


def splined(known: Array, rows: Array, wanted: Array) -> Array:
    """Each of the rows (curves, known) at the wanted places, by a monotone spline."""
    filled = np.full((len(rows), len(wanted)), np.nan)
    for i, row in enumerate(rows):
        if (usable := np.isfinite(row)).sum() > 1:
            filled[i] = PchipInterpolator(known[usable], row[usable], extrapolate=False)(wanted)
    return filled
