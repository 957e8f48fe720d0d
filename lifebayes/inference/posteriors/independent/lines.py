"""The distribution of any quantity of independent blocks, by conditional Monte Carlo.

Sorting 16,000 points gives a 2.5% limit only to about a twentieth of a standard deviation, and no
density. Instead a line is drawn through each Sobol' point, in a direction along which the quantity
v rises, and the posterior density is integrated along it:

    P(v ≤ level) = E[ P(v ≤ level | the line) ].

The inner chance is smooth and differs little from line to line, so few points average it well
(Griewank, Kuo, Leövey and Sloan, 2018). Each line's density is normalised by itself, so there are
no importance weights to collapse as the blocks grow in number.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator

from lifebayes.inference.posteriors.independent.points import (
    GOAL,
    SCRAMBLES,
    Choice,
    SobolPoints,
    scramble_error,
)
from lifebayes.inference.posteriors.marginals.line_marginal import LEAST_DENSITY
from lifebayes.inference.posteriors.marginals.lines import Crossings
from lifebayes.inference.posteriors.marginals.marginal import Marginal, unseen_error
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array, Point
from lifebayes.numerics.links import REAL, Link

Note = Callable[[float], None]
"""Is told the error of limits, in posterior standard deviations."""

_FIRST_LINES = 32  # in each scramble, so that about six lie in each 2.5% tail
_MOST_LINES_TIMES_BLOCKS = 1024  # in each scramble; this bounds the time and the memory
# A line's nodes lie at distances 4 sinh(s) from its point, for evenly spaced s. They are 0.35 sd
# apart in the bulk, and reach 16 sd, since the log of a gamma variable has an exponential tail.
_S = np.linspace(-2.1, 2.1, 49)
_DISTANCES = 4 * np.sinh(_S)
# In trials, doubling the nodes divided the error by 25 or more for a smooth quantity. At a jump it
# divided it by 1.7 to 2.5, so the error left there may be more than the last change.
_SMOOTH_GAIN, _GAIN_AT_JUMP = 9.0, 1.5
_FAINT = 1e-12  # a node with less of its line's mass moves no limit, so v is not computed there
# v is far smoother than the density, and may cost an integral at each node. So it is found only at
# every fourth, where that moves the first lines' limits by less than this many sds.
_STRIDE, _SPLINE_ERROR = 4, 1e-3
_GRADIENT_POINTS = 2  # in each scramble. A poor direction costs only time
HUGE = 1e50
"""A coordinate past this stands for an end of the range."""
CENTRAL = np.array([0.025, 0.975])


def error_in_sds(link: Link, v: Array, pdf: Array, cdf_error: Array, central: Array) -> float:
    """The worst error of quantiles at coordinates v, from the cdf's error and slope there.

    It is on the quantity's own scale. The sd may be infinite, so the unit is a quarter of the
    interval between the `CENTRAL` quantiles, whose coordinates are `central`. That is 0.98 sd for a
    normal distribution, and less for a skew one.
    """
    unit = np.ptp(link.value(central)) / 4
    if not 0 < unit < np.inf:  # the values have overflowed or rounded, so the coordinate serves
        link, unit = REAL, np.ptp(central) / 4
    density = pdf * np.exp(-link.log_slope(v)) * unit
    return float(np.max(cdf_error / np.fmax(density, LEAST_DENSITY)))


def direction(points: SobolPoints, quantity: Quantity) -> Array | None:
    """The quantity's mean gradient over a few points, as a unit vector; None if it is 0."""
    d, choice = int(points.sizes.sum()), points.choose(0, _GRADIENT_POINTS)
    u, _ = points.moved(choice, np.hstack([np.eye(d), -np.eye(d)]) / 2)
    v = np.broadcast_to(quantity.coordinate(u), (2 * d * len(choice.weights), 1))
    ahead, behind = v.reshape(2, d, len(choice.weights))
    rises = np.where(np.abs(ahead) + np.abs(behind) < HUGE, ahead - behind, 0.0)
    gradient = rises @ choice.weights
    return gradient / np.linalg.norm(gradient) if gradient.any() else None


class SobolLines(Marginal):
    """If it `refines`, the lines are doubled until the quantiles that are asked for are good."""

    def __init__(
        self, points: SobolPoints, quantity: Quantity, along: Array, note: Note, refines: bool
    ) -> None:
        self._points, self._quantity, self.link = points, quantity, quantity.link
        self._moves, self._note, self._refines = along[:, None] * _DISTANCES, note, refines
        self._count, self._stride, self._spline_error = 0, 1, 0.0
        self._mass = self._v = np.zeros((len(_S), 0))
        self._weights = np.zeros(0)
        self._extend(_FIRST_LINES)
        self.centre, self.width = self._lines.centre_and_width()
        if refines:
            self._try_splines()

    def _try_splines(self) -> None:
        """On further lines, spline v through a few nodes if that serves on the first ones."""
        if (np.abs(self._v) < HUGE).all():
            levels, mass = self._central[:, None], self._mass * self._weights
            splined = PchipInterpolator(_DISTANCES[::_STRIDE], self._v[::_STRIDE])(_DISTANCES)
            rough = Crossings(mass / mass.sum(), splined, self._lines.lane, 1).shares(levels)[0]
            cdf, pdf = self.cdf_and_pdf(self._central)
            gaps = np.abs(rough.sum(axis=1) - cdf)
            error = error_in_sds(self.link, self._central, pdf, gaps, self._central)
            if error < _SPLINE_ERROR:
                self._stride, self._spline_error = _STRIDE, error

    def _coordinates(self, u: Point, mass: Array, stride: int) -> Array:
        """v at every so many of the nodes (nodes, lines).

        The faint nodes at each end of a line take the value of the nearest one that counts.
        """
        counts = mass[::stride] > _FAINT
        place = np.arange(len(counts))[:, None]
        first, last = counts.argmax(axis=0), place[-1] - counts[::-1].argmax(axis=0)
        needed = np.zeros(mass.shape, dtype=bool)
        needed[::stride] = (first <= place) & (place <= last)
        some = {name: each[needed.ravel()] if each.size > 1 else each for name, each in u.items()}
        v = np.zeros(mass.shape)
        v[needed] = self._quantity.coordinate(some)[:, 0]
        return np.take_along_axis(v[::stride], np.clip(place, first, last), axis=0)

    def _through(self, choice: Choice) -> tuple[Array, Array]:
        """(nodes, lines): each node's share of its line's mass, and the quantity's coordinate."""
        u, log_density = self._points.moved(choice, self._moves)
        log_density = np.fmax(log_density, -np.inf)
        mass = np.exp(log_density - log_density.max(axis=0)) * np.cosh(_S)[:, None]
        mass = np.nan_to_num(mass / mass.sum(axis=0))
        if self._stride > 1:
            few = self._coordinates(u, mass, self._stride)
            if (np.abs(few) < HUGE).all():
                return mass, PchipInterpolator(_DISTANCES[:: self._stride], few)(_DISTANCES)
        return mass, self._coordinates(u, mass, 1)

    def _extend(self, count: int) -> None:
        """Up to so many lines in each scramble."""
        choice = self._points.choose(self._count, count)
        mass, v = self._through(choice)
        self._mass, self._v = np.hstack([self._mass, mass]), np.hstack([self._v, v])
        self._count, self._weights = count, np.append(self._weights, choice.weights)
        mass = self._mass * self._weights
        mass /= mass.sum()
        self._line_mass, lane = mass.sum(axis=0), np.zeros(count * SCRAMBLES, dtype=int)
        self._lines = Crossings(mass, self._v, lane, 1)
        self._coarser = [Crossings(k * mass[::k], self._v[::k], lane, 1) for k in (2, 4)]
        self._central = np.quantile(self._v, CENTRAL, weights=mass, method="inverted_cdf")
        # Mass may be missed past a line's ends, and where the density or the quantity is unknown.
        unknown = self._weights[self._line_mass == 0].sum() / self._weights.sum()
        self._missed = mass[[0, -1]].sum() + unknown + mass[np.isnan(self._v)].sum()

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        cdf, pdf = (each.sum(axis=1) for each in self._lines.shares(v.reshape(-1, 1)))
        return cdf.reshape(v.shape), pdf.reshape(v.shape)

    def _error_along(self, levels: Array, shares: Array) -> Array:
        """That of the cdf at each level, from the rules on every second and every fourth node.

        If doubling the nodes divides the error by g, the error left is the last change / (g - 1).
        """
        half, quarter = (each.shares(levels[:, None])[0] for each in self._coarser)
        last, before = np.abs([half - shares, quarter - half]).sum(axis=-1)
        gain = np.where(before > _SMOOTH_GAIN * last, _SMOOTH_GAIN, _GAIN_AT_JUMP)
        return np.asarray(np.abs((half - shares).sum(axis=1)) / (gain - 1))

    def least_error(self) -> float:
        """That of the central limits, in sds, which no number of lines would lessen."""
        shares, densities = self._lines.shares(self._central[:, None])
        along = self._error_along(self._central, shares)
        return error_in_sds(self.link, self._central, densities.sum(axis=1), along, self._central)

    def sharpen(self, v: Array) -> bool:
        levels = v[np.abs(v) < HUGE]
        if not self._refines or not len(levels):
            return False
        shares, densities = self._lines.shares(levels[:, None])
        across = scramble_error(shares, self._line_mass)
        along = self._error_along(levels, shares) + self._missed
        error = error_in_sds(
            self.link, levels, densities.sum(axis=1), across + along, self._central
        )
        error += self._spline_error
        if error < unseen_error():
            return False
        affordable = 2 * self._count * len(self._points.sizes) <= _MOST_LINES_TIMES_BLOCKS
        if error > GOAL and affordable and (across > along).any():
            self._extend(2 * self._count)
            return True
        self._note(error)
        return False
