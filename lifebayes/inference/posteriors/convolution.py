"""The distribution of a sum of independent positive quantities, from each one's marginal."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly
from scipy.special import ndtr, ndtri

from lifebayes.errors import collect_warnings
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.numerics.arrays import Array, log_rise
from lifebayes.numerics.links import Link

_SCORES = np.linspace(-6.0, 6.0, 33)
_FARTHEST = 5.5  # as a normal score; beyond it a marginal's cdf has few digits
_BULK = 3.0  # the scores within which a table is checked
_PANEL, _PANEL_WEIGHTS = leggauss(3)
_FINE, _ROUGH = 5e-5, 1e-3  # errors in a normal score: that aimed for, and the most allowed
_MOST_HALVINGS = 2
_LEAST_REACH = 2.7  # the score that a table must pass at each end
_SPLINE_GAIN = 8.0  # halving a cubic spline's step cuts its error by 16, and surely by this
_NEAR = 0.02  # in standard deviations: a knot this near a quantile settles it


class IrregularError(ArithmeticError):
    """A distribution has an atom, or is too uneven for a table."""


def _normal(z: Array) -> Array:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


class Scores:
    """A distribution as the normal score of its cdf, which is nearly linear and so interpolates.

    Past its ends the score goes on straight. `error` is that of a score in the bulk.
    """

    def __init__(self, y: Array, z: Array, slope: Array | None = None) -> None:
        # Far out, a cdf's last digits are noise. The table is the rising stretch about the median.
        sound = (np.abs(z) < _FARTHEST) & (slope is None or slope > 0)
        rising = sound[1:] & sound[:-1] & (np.diff(z) > 0) & (np.diff(y) > 0)
        stretch = np.append(0, np.cumsum(~rising))
        kept = stretch == stretch[np.where(sound, np.abs(z), np.inf).argmin()]
        self.y, self.z = y[kept], z[kept]
        if kept.sum() < 5 or (sound & ~kept & (np.abs(z) < _BULK)).any():
            raise IrregularError

        def spline(some: slice) -> PPoly:
            if slope is None:
                return CubicSpline(self.y[some], self.z[some])
            return CubicHermiteSpline(self.y[some], self.z[some], slope[kept][some])

        self._spline = spline(slice(None))
        gaps = np.abs(spline(slice(None, None, 2))(self.y) - self.z)[np.abs(self.z) < _BULK]
        self.error = float(gaps.max(initial=0.0)) / _SPLINE_GAIN

    def score_and_slope(self, y: Array) -> tuple[Array, Array]:
        inside = np.clip(y, self.y[0], self.y[-1])
        slope = np.maximum(self._spline(inside, 1), 1e-300)
        return np.clip(self._spline(inside) + slope * (y - inside), -40, 40), slope

    def cdf_and_pdf(self, y: Array) -> tuple[Array, Array]:
        z, slope = self.score_and_slope(y)
        return ndtr(z), _normal(z) * slope

    def knots(self) -> Array:
        """Roughly the quantiles at `_SCORES`."""
        inside = np.clip(_SCORES, self.z[0], self.z[-1])
        y = np.interp(inside, self.z, self.y)
        return np.asarray(y + (_SCORES - inside) / self.score_and_slope(y)[1])


def _halved(y: Array) -> Array:
    """The same points along the first axis, and those between them."""
    return np.insert(y, np.arange(1, len(y)), (y[1:] + y[:-1]) / 2, axis=0)


def _tables(cdf_and_pdf: Callable[[Array], tuple[Array, Array]], y: Array) -> list[Scores]:
    """One for each lane of y (points, lanes), whose steps are halved until the tables are good."""
    tables: list[Scores] = []
    for _ in range(_MOST_HALVINGS + 1):
        cdf, pdf = cdf_and_pdf(y)
        z = ndtri(cdf)
        with suppress(IrregularError):
            tables = [Scores(*lane) for lane in zip(y.T, z.T, (pdf / _normal(z)).T, strict=True)]
            if all(table.error < _FINE for table in tables):
                break
        y = _halved(y)
    wide = all(min(-table.z[0], table.z[-1]) > _LEAST_REACH for table in tables)
    if not (tables and wide and all(table.error < _ROUGH for table in tables)):
        raise IrregularError
    return tables


def tabulated(marginal: Marginal, sign: float) -> list[Scores]:
    """Of sign × the coordinate, for each of a marginal's lanes."""
    with collect_warnings() as doubts:
        low, middle, high = marginal.coordinate_quantile(ndtr(np.array([[-2.0], [0.0], [2.0]])))
    if doubts:
        raise IrregularError
    # The quantiles of a shifted lognormal through those three, whose longer tail is exponential.
    skew, scores = np.log((high - middle) / (middle - low)) / 2, _SCORES[:, None]
    short = skew * scores < 0
    v = middle + np.where(scores < 0, middle - low, high - middle) * scores / 2 * np.where(
        short, 1.0, np.exp(np.minimum(np.abs(skew), 0.6) * (np.abs(scores) - 2) / 2)
    )
    if not (np.abs(v) < 1e50).all():
        raise IrregularError

    def cdf_and_pdf(y: Array) -> tuple[Array, Array]:
        cdf, pdf = marginal.cdf_and_pdf(sign * y)
        return (cdf if sign > 0 else 1 - cdf), pdf

    return _tables(cdf_and_pdf, np.sort(sign * v, axis=0))


def _lesser_half(first: Scores, second: Scores, y: Array) -> tuple[Array, Array]:
    """P(e^A < e^y / 2 and e^A + e^B < e^y) = ∫ f_A(a) F_B(log(e^y - e^a)) da, and ∫ f_A f_B db/dy.

    The panels end at the knots of both tables, so neither can be too narrow for the rule.
    """
    own, y = first.knots(), y[:, None]
    edges = np.hstack([own + 0 * y, log_rise(second.knots(), y)])
    edges = np.sort(np.minimum(np.clip(edges, own[0], own[-1]), y - np.log(2)), axis=1)
    level, panel = np.nonzero(np.diff(edges) > 0)
    half = np.diff(edges)[level, panel, None] / 2
    a = edges[level, panel, None] + half * (_PANEL + 1)
    b = log_rise(a, y[level])
    mass, (cdf, pdf) = first.cdf_and_pdf(a)[1] * half, second.cdf_and_pdf(b)
    terms = (mass * cdf, mass * pdf * np.exp(y[level] - b))
    below, density = (np.bincount(level, each @ _PANEL_WEIGHTS, len(y)) for each in terms)
    # The sliver of A below the panels, which matters where the cdf is near 1.
    sliver = first.cdf_and_pdf(edges[:, 0])[0] * second.cdf_and_pdf(y[:, 0])[0]
    return below + sliver, density


def _cdf_of_sum(first: Scores, second: Scores, y: Array) -> tuple[Array, Array]:
    """One of the two terms is under half the sum. Both are in the square that is counted twice."""
    one, other = _lesser_half(first, second, y), _lesser_half(second, first, y)
    twice = first.cdf_and_pdf(y - np.log(2))[0] * second.cdf_and_pdf(y - np.log(2))[0]
    return one[0] + other[0] - twice, one[1] + other[1]


def _added(first: Scores, second: Scores) -> Scores:
    def cdf_and_pdf(y: Array) -> tuple[Array, Array]:
        cdf, pdf = _cdf_of_sum(first, second, y[:, 0])
        return cdf[:, None], pdf[:, None]

    # The sums of like quantiles reach at least as far each way as the sum's own do.
    [table] = _tables(cdf_and_pdf, _halved(np.logaddexp(first.knots(), second.knots()))[:, None])
    table.error += max(first.error, second.error)
    return table


def log_of_sum(tables: Sequence[Scores]) -> Scores:
    """The distribution of log Σ exp(Y_k). By halves, the errors of K terms add up log K times."""
    if len(tables) == 1:
        return tables[0]
    half = (len(tables) + 1) // 2
    return _added(log_of_sum(tables[:half]), log_of_sum(tables[half:]))


class SumMarginal(Marginal):
    """Of sign × log Σ exp(Y_k), with a table for each lane."""

    def __init__(self, link: Link, tables: list[Scores], sign: float) -> None:
        self.link, self._tables, self._sign = link, tables, sign
        middles = np.array([np.interp([-1, 0, 1], each.z, each.y) for each in tables]).T
        self.centre, self.width = sign * middles[1], (middles[2] - middles[0]) / 2

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        y = self._sign * (v + np.zeros(len(self._tables)))
        lanes = [table.score_and_slope(y[..., i]) for i, table in enumerate(self._tables)]
        z, slope = np.moveaxis(np.array(lanes), 0, -1)
        return ndtr(self._sign * z), _normal(z) * slope


class InverseMarginal(SumMarginal):
    """Of a log quantile of life, by P(T_p ≤ t) = P(F(t) ≥ p).

    `score` gives the normal score of that chance at some log times. Each costs a convolution, so
    knots are added only beside the quantiles that are asked for.
    """

    def __init__(self, link: Link, score: Callable[[Array], Array], x: Array) -> None:
        self._score_at = score
        super().__init__(link, [Scores(x, score(x))], 1.0)

    def sharpen(self, v: Array) -> bool:
        table, step = self._tables[0], _NEAR * self.width[0]
        wanted = v.ravel()[np.abs(table.score_and_slope(v.ravel())[0]) < _FARTHEST - 1]
        wanted = wanted[np.abs(wanted[:, None] - table.y).min(axis=1) > 3 * step]
        if not len(wanted):
            return False
        x = (wanted[:, None] + step * np.array([-1.0, 1.0])).ravel()
        order = np.argsort(np.append(table.y, x))
        try:
            z = np.append(table.z, self._score_at(x))
            self._tables = [Scores(np.append(table.y, x)[order], z[order])]
        except IrregularError:  # far in a tail, where the knots that there are must serve
            return False
        return len(self._tables[0].y) > len(table.y)
