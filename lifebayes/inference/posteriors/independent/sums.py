"""The distribution of a sum of independent positive terms, by convolution.

This is a shortcut. Sobol' points give the same limits, but ten times more slowly for two terms, and
for forty they would need millions of points to come within 0.5% of a standard deviation.

The log of each term is Y = Q(Z), where Z is standard normal and Q(z) is the quantile at Φ(z). Q is
nearly straight, so a spline through a few knots gives it. Two terms then add by one integral
(`_added`), and many by halves.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from lifebayes.errors import collect_warnings
from lifebayes.inference.posteriors.independent.lines import CENTRAL, HUGE, Note, error_in_sds
from lifebayes.inference.posteriors.marginals.marginal import Marginal
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.links import Link

ROUGH_SCORES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
"""A table is begun from the quantiles at these normal scores."""
_FARTHEST = 4.5  # the score out to which knots are laid; much past it, a cdf has few digits
_BULK = 3.0  # the scores that a table must reach, and within which it is checked
_STEPS = (0.5, 0.25, 0.125)  # between the knots' scores, tried in turn
_FINE, _ROUGH = 5e-4, 3e-3  # errors in a score: that aimed for, and the most with which to go on
_SPLINE_GAIN = 4.0  # halving the step cuts a cubic spline's error by 16, and surely by this
# In `_added`, s and t are multiples of one step, out to 6 and 7 standard deviations.
_STEP, _ACROSS, _ALONG = 0.05, np.arange(-120, 121, 6), np.arange(-140, 141)


class IrregularError(ArithmeticError):
    """A distribution has an atom, or is too uneven for a table."""


def _continued(spline: CubicSpline, x: Array) -> tuple[Array, Array]:
    """A spline's value and slope. Past its knots it goes straight on, along the last chord."""
    ends = spline.x[[0, 1, -2, -1]]
    chords = (np.diff(spline(ends)) / np.diff(ends))[::2]
    inside = np.clip(x, ends[0], ends[-1])
    slope = np.where(x == inside, spline(inside, 1), np.where(x < inside, *chords))
    return spline(inside) + slope * (x - inside), slope


class Table:
    """A distribution, by knots y and the normal scores z of the cdf there."""

    def __init__(self, y: Array, z: Array) -> None:
        # The table is the rising stretch about the median. Far out, a cdf's last digits are noise.
        sound = (np.abs(z) < _FARTHEST + 0.5) & (np.abs(y) < HUGE)
        rising = sound[1:] & sound[:-1] & (np.diff(z) > 0) & (np.diff(y) > 0)
        stretch = np.append(0, np.cumsum(~rising))
        kept = stretch == stretch[np.where(sound, np.abs(z), np.inf).argmin()]
        y, z = y[kept], z[kept]
        if len(z) < len(ROUGH_SCORES):
            raise IrregularError
        self._score, self._quantile = CubicSpline(y, z), CubicSpline(z, y)
        self.reach = float(min(-z[0], z[-1]))
        """The score past which it, or a table from which it was made, is continued straight."""
        self.error = np.inf
        """That of a score in the bulk, judged by leaving out every second knot."""
        if z[0] < -_BULK and z[-1] > _BULK:
            gaps = np.abs(CubicSpline(y[::2], z[::2])(y) - z)
            self.error = float(gaps[np.abs(z) < _BULK].max()) / _SPLINE_GAIN

    def inherit_errors(self, sources: Sequence["Table"]) -> None:
        self.error += max(each.error for each in sources)
        self.reach = min(each.reach for each in (self, *sources))

    def error_at(self, z: Array) -> Array:
        """That of the scores z. A straight continuation misses the bend Q'' / Q' of the tail."""
        inner, middle, outer = self.quantile(np.sign(z) * np.arange(1.0, _BULK + 1)[:, None])
        bend = np.nan_to_num(np.abs((outer - 2 * middle + inner) / (outer - middle)))
        beyond = np.maximum(np.abs(z) - (self.reach - _STEPS[0] / 2), 0.0)
        return np.asarray(self.error + bend * beyond**2 / 2)

    def quantile(self, z: Array) -> Array:
        return _continued(self._quantile, z)[0]

    def score_and_slope(self, y: Array) -> tuple[Array, Array]:
        return _continued(self._score, y)


def _tabulated(cdf: Callable[[Array], Array], rough: Array) -> list[Table]:
    """A table for each lane of a cdf on (knots, lanes), from rough quantiles at `ROUGH_SCORES`.

    Each table places the knots of the next, which are twice as dense, until they are fine enough.
    """
    tables = [Table(lane, ROUGH_SCORES) for lane in rough.T]
    for step in _STEPS:
        scores = np.arange(-_FARTHEST, _FARTHEST + step / 2, step)
        y = np.sort(np.column_stack([table.quantile(scores) for table in tables]), axis=0)
        tables = [Table(*lane) for lane in zip(y.T, ndtri(cdf(y)).T, strict=True)]
        if (error := max(table.error for table in tables)) < _FINE:
            break
    if not error < _ROUGH:
        raise IrregularError
    return tables


def tables_of(marginal: Marginal, sign: float) -> list[Table]:
    """Of sign × the coordinate, for each of a marginal's lanes."""
    with collect_warnings() as doubts:
        rough = sign * marginal.coordinate_quantile(ndtr(sign * ROUGH_SCORES[:, None]))
    if doubts:
        raise IrregularError
    return _tabulated(marginal.cdf if sign > 0 else lambda y: 1 - marginal.cdf(-y), rough)


def _added(first: Table, second: Table) -> Table:
    """The distribution of Y = log(exp(Y₁) + exp(Y₂)).

    Turn the two normal scores by 45°: Z₁ = (T + S) / √2 and Z₂ = (T - S) / √2. T and S are again
    independent and standard normal, and Y rises with T, however unequal the terms are. So

        P(Y ≤ y) = ∫ φ(s) Φ(t(y, s)) ds,

    where t(y, s) is the T at which Y = y. It is smooth, so the trapezoid rule in s serves.
    """
    s, t = _ACROSS[:, None], _ALONG
    most = s.max() + t.max()
    scores = _STEP * np.arange(-most, most + 1) / np.sqrt(2)
    sums = np.logaddexp(first.quantile(scores)[most + t + s], second.quantile(scores)[most + t - s])
    weights = norm.pdf(_STEP * _ACROSS)

    def cdf(y: Array) -> Array:
        crossings = np.array([np.interp(y, line, _STEP * t) for line in sums])
        return np.asarray(np.average(ndtr(crossings), axis=0, weights=weights))

    middle_line = np.interp(ROUGH_SCORES, _STEP * t, sums[len(sums) // 2])
    [table] = _tabulated(cdf, middle_line[:, None])
    table.inherit_errors([first, second])
    return table


def log_of_sum(tables: Sequence[Table]) -> Table:
    """The distribution of log Σ exp(Y_k). By halves, the errors of K terms add up log₂ K times."""
    if len(tables) == 1:
        return tables[0]
    half = len(tables) // 2
    return _added(log_of_sum(tables[:half]), log_of_sum(tables[half:]))


def root_of_sum(sums_at: Callable[[Array], list[Table]], level: float, rough: Array) -> Table:
    """The distribution of the X at which the log of a rising sum reaches a level.

    P(X ≤ x) = P(the sum at x has reached the level), so each knot costs a convolution. `sums_at`
    gives the sums' tables at some x, and `rough` holds X's quantiles at `ROUGH_SCORES`.
    """
    sources: list[Table] = []

    def cdf(x: Array) -> Array:
        sums = sums_at(x[:, 0])
        sources.extend(sums)
        scores = np.array([each.score_and_slope(np.array([level]))[0] for each in sums])
        return np.asarray(ndtr(-scores))

    [table] = _tabulated(cdf, rough[:, None])
    table.inherit_errors(sources)
    return table


class TabulatedMarginal(Marginal):
    """Of a quantity whose coordinate is sign × the table's variable."""

    def __init__(self, link: Link, table: Table, sign: float, note: Note) -> None:
        self.link, self._knots, self._sign, self._note = link, table, sign, note
        low, middle, high = table.quantile(np.array([[-1.0], [0.0], [1.0]]))
        self.centre, self.width = sign * middle, (high - low) / 2

    def cdf_and_pdf(self, v: Array) -> tuple[Array, Array]:
        z, slope = self._knots.score_and_slope(self._sign * v)
        return ndtr(self._sign * z), norm.pdf(z) * slope

    def _candidates(self) -> Array:
        """They only start a search, so the errors of the far ones are not noted."""
        silent = TabulatedMarginal(self.link, self._knots, self._sign, lambda _: None)
        return Marginal._candidates(silent)

    def sharpen(self, v: Array) -> bool:
        """The table stays as it is, but its error at these points is noted."""
        if len(levels := v[np.isfinite(v)]):
            z, slope = self._knots.score_and_slope(self._sign * levels)
            central = self._sign * self._knots.quantile(ndtri(CENTRAL))
            self._note(error_in_sds(self.link, levels, slope, self._knots.error_at(z), central))
        return False
