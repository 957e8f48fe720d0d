"""The paper, points, lines and bands of a probability plot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from lifebayes.data.sample import Sample
from lifebayes.errors import LifeBayesError
from lifebayes.fitted.base import Fit
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.arrays import Array
from lifebayes.plots.canvas import Band, Curve, rounded
from lifebayes.plots.probability import Paper, Series, Sheet
from lifebayes.results.captions import (
    band_label,
    condition,
    condition_at,
    counts,
    estimates,
    time_label,
)
from lifebayes.results.observations import at_level, central_point, level_rows, moved_to, positions
from lifebayes.results.targets import Targets

_B10 = 0.1
_ABOUT_B10 = (0.05, 0.2)  # the least range of the fraction failed
_FARTHEST_LIMIT = 10.0  # times B10, past which its limits no longer widen the plot
_MOST_BANDS = 4  # more would hide one another
_POINTS = 61  # of a line, which is a curve on another family's paper
_POSTERIOR_POINTS = 7  # each costs a marginal distribution, so a spline fills in between them


class Group(NamedTuple):
    """What one line stands for."""

    name: str
    quantities: Quantities
    sample: Sample | None
    """None for a condition at which no unit ran."""


class Line(NamedTuple):
    """Times (points,) at which the fractions have failed, and their limits (2, points) if asked."""

    times: Array
    fractions: Array
    limits: Array | None

    @property
    def b10(self) -> float:
        return float(self.times[self.fractions == _B10][0])

    def in_view(self) -> Array:
        """The times that the plot should reach: the line's own, and the limits of B10."""
        if self.limits is None:
            return self.times
        reach = self.b10 / _FARTHEST_LIMIT, self.b10 * _FARTHEST_LIMIT
        return np.append(self.times, np.clip(self.limits[:, self.fractions == _B10], *reach))

    def series(self, label: str, points: Curve | None, shading: str) -> Series:
        curve = Curve(self.times, self.fractions, label)
        band = None if self.limits is None else Band(curve, self.limits, shading, sideways=True)
        return Series(curve, points, band)


def probability_sheet(fit: Fit, at: Any, alpha: float, label: str | None) -> Sheet:
    problem = fit.problem
    if problem.record.sample.tally is not None or not problem.n_failures:
        raise LifeBayesError("A probability plot needs failure times, and these data have none.")
    paper, groups = _paper(fit), _groups(fit)
    banded = len(groups) <= (_MOST_BANDS if at is None else 1)
    if at is not None:
        use = problem.quantities(at)
        groups.append(Group(f"use condition, {condition_at(problem, at)}", use, None))
    points = [None if group.sample is None else positions(group.sample) for group in groups]
    span = _span([each[1] for each in points if each is not None])
    model = estimates(fit) if label is None else f"{label}, {estimates(fit)}"
    series, times = [], [each[0] for each in points if each is not None]
    for group, seen in zip(groups, points, strict=True):
        line = _line(fit, group.quantities, span, alpha if banded or seen is None else None)
        b10 = f"B10 life {rounded(line.b10)}"
        if group.sample is None or seen is None:
            names, marks = f"{group.name}: {b10}", None
        elif problem.covariates is None:
            name = group.name if label is None else f"{group.name} ({label})"
            names, marks = f"{model}, {b10}", Curve(*seen, f"{name}: {counts(group.sample)}")
        else:
            names, marks = "", Curve(*seen, f"{group.name}: {counts(group.sample)}, {b10}")
        series.append(line.series(names, marks, band_label(fit, alpha)))
        times.append(line.in_view())
    heading = "" if problem.covariates is None else model
    return Sheet(paper, series, _range(times), span, time_label(problem), heading)


def _paper(fit: Fit) -> Paper:
    """The fitted family's own quantiles in log time, so that the fit is a straight line."""
    law, u = fit.problem.law, central_point(fit)

    def height(p: Any) -> Array:
        return law.log_time(_log_cumulative(np.clip(np.asarray(p, float), 1e-12, 1 - 1e-12)), u)

    def probability(x: Any) -> Array:
        return _fraction(law.log_cumulative(np.asarray(x, dtype=float), u))

    return Paper(height, probability, f"Probability plot: {law.title}")


def _log_cumulative(fraction: Array) -> Array:
    return np.asarray(np.log(-np.log1p(-fraction)))


def _fraction(log_cumulative: Array) -> Array:
    return -np.expm1(-np.exp(log_cumulative))


def _groups(fit: Fit) -> list[Group]:
    """Each level of the covariates; or all units pooled, if the levels are many."""
    problem = fit.problem
    law, sample, covariates = problem.law, problem.record.sample, problem.covariates
    if covariates is None:
        return [Group("data", problem.quantities(), sample)]
    if (rows := level_rows(covariates)) is None:
        typical = covariates.matrix.mean(axis=0)
        name = "all units, moved to the mean covariates"
        return [Group(name, Quantities(law, typical), moved_to(fit, typical))]
    return [
        Group(
            condition({name: column.iloc[row] for name, column in covariates.frame.items()}),
            Quantities(law, covariates.matrix[row]),
            at_level(sample, covariates.matrix[row]),
        )
        for row in rows
    ]


def _span(fractions: Sequence[Array]) -> tuple[float, float]:
    """The range of the fraction failed: a little past the points, and always past B10."""
    shown = np.concatenate(fractions)
    if not len(shown):
        raise LifeBayesError("These data give no point strictly between 0 and 100% failed.")
    high = min(1.5 * shown.max(), (1 + shown.max()) / 2)
    return min(shown.min() / 2, _ABOUT_B10[0]), max(high, _ABOUT_B10[1])


def _range(times: Sequence[Array]) -> tuple[float, float]:
    shown = np.concatenate(times)
    shown = shown[(shown > 0) & (shown < np.inf)]
    return float(shown.min()), float(shown.max())


def _fractions(span: tuple[float, float], count: int) -> Array:
    """Evenly spaced on Weibull paper, with the one nearest to B10 moved onto it."""
    low, high = _log_cumulative(np.array(span))
    heights = np.linspace(low, high, count)
    fractions = np.clip(_fraction(heights), *span)
    fractions[1 + np.abs(heights[1:-1] - _log_cumulative(np.array(_B10))).argmin()] = _B10
    return fractions


def _line(fit: Fit, quantities: Quantities, span: tuple[float, float], alpha: float | None) -> Line:
    """The MLE or posterior median of each quantile, with the limits that `predict` gives it."""
    fractions = _fractions(span, _POINTS)
    known = _fractions(span, _POSTERIOR_POINTS) if isinstance(fit, PosteriorFit) else fractions
    quantile = quantities.quantile(known)
    times = fit.middle(quantile)[None]
    if alpha is not None:
        times = np.vstack([times, Targets(fit, [quantile]).limits(alpha)])
    if known is not fractions:
        times = np.array([_between(known, row, fractions) for row in times])
    return Line(times[0], fractions, None if alpha is None else times[1:])


def _between(known: Array, times: Array, fractions: Array) -> Array:
    """Times at more fractions, by a monotone spline on Weibull paper."""
    usable = np.isfinite(np.log(times))
    if usable.sum() < 2:
        return np.full(len(fractions), np.nan)
    spline = PchipInterpolator(
        _log_cumulative(known[usable]), np.log(times[usable]), extrapolate=False
    )
    return np.asarray(np.exp(spline(_log_cumulative(fractions))))
