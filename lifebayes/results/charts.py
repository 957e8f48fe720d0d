"""The curves and points of a fit's plots."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lifebayes.data.empirical import Steps, product_limit
from lifebayes.data.sample import Rows, Sample
from lifebayes.data.turnbull import turnbull
from lifebayes.errors import LifeBayesError, choice
from lifebayes.fitted.base import Fit
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.arrays import Array, Point
from lifebayes.plots.canvas import Band, Curve, restyle
from lifebayes.plots.fits import Level, Observations, Paper, plot_curve, plot_probability
from lifebayes.problem import Problem
from lifebayes.results.posterior_charts import BAYES_PLOTS, plot_bayes
from lifebayes.results.targets import curve, times_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS = 12
_MOST_CENSORING_MARKS = 200
_NEAR_THE_END = 0.999  # of a bounded support, at whose very end the hazard is infinite
# Words for our plots that no spelling check would lead to.
_OTHER_NAMES = {
    **dict.fromkeys(["survival", "sf", "km", "kaplan-meier"], "reliability"),
    **dict.fromkeys(["qq", "pp", "weibull", "cdf"], "probability"),
    "acf": "autocorrelation",
    "prior": "posterior",
}


def plot_fit(
    fit: Fit,
    kind: str,
    ax: "Axes | None",
    at: Any,
    t: Any,
    param: str | None,
    alpha: float,
    *,
    label: str | None = None,
    color: Any = None,
) -> "Axes":
    """Draw a fit. `label` names it in the legend, and `color` is any that matplotlib knows."""
    earlier = len(getattr(ax, "lines", ()))
    ax = _draw(fit, kind, ax, at, t, param, alpha)
    restyle(ax, earlier, label, color)
    return ax


def _draw(
    fit: Fit, kind: str, ax: "Axes | None", at: Any, t: Any, param: str | None, alpha: float
) -> "Axes":
    if str(kind).lower() in ("density", "pdf"):
        raise LifeBayesError(
            f"Unknown plot {kind!r}. For the density of a parameter in a Bayes fit, use"
            " 'posterior'. For the distribution of life, use 'reliability' or 'hazard'."
        )
    if meant := _OTHER_NAMES.get(str(kind).lower()):
        raise LifeBayesError(f"Unknown plot {kind!r}. Did you mean {meant!r}?")
    if choice("plot", kind, ("reliability", "hazard", "probability", *BAYES_PLOTS)) in BAYES_PLOTS:
        if not isinstance(fit, PosteriorFit):
            raise LifeBayesError(
                f"A {kind} plot needs a prior, and this is a maximum likelihood fit."
            )
        return plot_bayes(fit, kind, ax, at, t, param)
    if kind == "probability":
        return _probability(fit, ax, at)
    return _curve(fit, kind, ax, at, t, alpha)


def _empirical(sample: Sample) -> tuple[Steps, str]:
    spans = sample.intervals
    if spans is None:
        return product_limit(sample), "Nelson-Aalen" if sample.renewed else "Kaplan-Meier"
    first = min(rows.time.min(initial=np.inf) for rows in (sample.failures, sample.survivors))
    if not spans.time.any() and (spans.end == first).all() and spans.entry is None:
        return product_limit(sample), "Kaplan-Meier"
    return turnbull(sample), "Turnbull"


def _at_level(sample: Sample, setting: Array) -> Sample:
    def chosen(rows: Rows) -> Rows:
        assert rows.covariates is not None
        return rows.select(
            np.flatnonzero(np.isclose(rows.covariates, setting, rtol=1e-12, atol=0).all(axis=1))
        )

    spans = None if sample.intervals is None else chosen(sample.intervals)
    return Sample(
        chosen(sample.failures),
        chosen(sample.survivors),
        spans if spans is not None and len(spans) else None,
    )


def _time_label(problem: Problem) -> str:
    return f"time ({problem.record.unit})" if problem.record.unit else "time"


def _observations(sample: Sample) -> Observations:
    steps, name = _empirical(sample)
    place = steps.place[:, 0]
    survival = np.where(steps.known | (steps.cdf > 0), 1 - steps.cdf, np.nan)[:, 0]
    ages, censored = np.unique(sample.survivors.time[sample.survivors.weight > 0]), None
    if 0 < len(ages) <= _MOST_CENSORING_MARKS:
        censored = Curve(ages, survival[np.searchsorted(place, ages, "right") - 1], "censored")
    return Observations(Curve(place, survival, name), name != "Turnbull", censored)


def _curve(fit: Fit, kind: str, ax: "Axes | None", at: Any, t: Any, alpha: float) -> "Axes":
    problem = fit.problem
    sample, quantities = problem.record.sample, problem.quantities(at)
    if problem.covariates is not None:
        sample = _at_level(sample, problem.covariates.row(at))
    last = max(
        float(each.max(initial=0.0))
        for rows in sample.groups
        for each in (rows.time, rows.end)
        if each is not None
    )
    if t is not None and np.ndim(t):
        times = np.sort(times_of(fit, t))
    else:
        if t is not None:
            end = times_of(fit, t)[0]
        else:
            end = 1.1 * last or fit.middle(quantities.quantile(0.9))[0]
            end = min(end, _NEAR_THE_END * problem.family.support[1])
        times = end * np.linspace(0.03, 1, 40) ** 1.5
    targets, _ = curve(fit, kind, times, at)
    limits = targets.limits(alpha)
    band = Band(
        Curve(times, targets.by_row(fit.estimate), problem.law.title),
        limits,
        f"{100 * (1 - alpha):g}% {fit.interval_kind} band (pointwise)",
    )
    observed = kind == "reliability" and last > 0 and sample.tally is None
    observations = _observations(sample) if observed else None
    return plot_curve(ax, band, observations, _time_label(problem), kind)


def _positions(sample: Sample) -> tuple[Array, Array]:
    """Failure times, each at the middle of the empirical estimate's jump there."""
    steps, name = _empirical(sample)
    place, cdf = steps.place[:, 0], steps.cdf[:, 0]
    last = np.append(place[1:] != place[:-1], True)
    place, cdf = place[last], cdf[last]
    jump = np.diff(cdf, prepend=0.0)
    # Untimed early failures make the first jump look larger than the timed failure's own.
    if sample.intervals is not None and not steps.known[0, 0]:
        first = int((jump > 0).argmax())
        jump[first] -= sample.intervals.weight.sum() / sample.n_units[0]
    shown = (jump > 1e-12) & (place > 0)
    if name == "Turnbull":  # at an inspection the estimate is of F itself, with no jump to halve
        jump = np.where(np.isin(place, sample.failures.time), jump, 0.0)
        shown &= cdf - jump / 2 < 1 - 1e-5 / sample.n_units[0]
    return place[shown], (cdf - jump / 2)[shown]


def _levels(problem: Problem, u: Point) -> list[tuple[str, Sample, float]]:
    """Each stress level's label, data and log stretch of time; or all pooled, if there are many."""
    sample, covariates = problem.record.sample, problem.covariates
    if covariates is None:
        return [("data", sample, 0.0)]
    settings, first = np.unique(covariates.matrix, axis=0, return_index=True)
    if len(settings) <= _MOST_LEVELS:
        order = (
            covariates.frame.iloc[first]
            .reset_index(drop=True)
            .sort_values(list(covariates.frame))
            .index
        )
        return [
            (
                _condition(covariates.frame.iloc[first[i]]),
                _at_level(sample, settings[i]),
                float(Quantities(problem.law, settings[i]).offset(u)),
            )
            for i in order
        ]
    slopes, typical = (
        np.array([u[name] for name in problem.law.slopes]),
        covariates.matrix.mean(axis=0),
    )

    def moved(rows: Rows) -> Rows:
        assert rows.covariates is not None
        factor = np.exp((typical - rows.covariates) @ slopes)[:, None]
        entry, end = (None if each is None else each * factor for each in (rows.entry, rows.end))
        return replace(rows, time=rows.time * factor, entry=entry, end=end)

    spans = None if sample.intervals is None else moved(sample.intervals)
    pooled = Sample(moved(sample.failures), moved(sample.survivors), spans)
    return [("all units, moved to the mean covariates", pooled, float(typical @ slopes))]


def _condition(row: pd.Series) -> str:
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in row.items()
    )


def _probability(fit: Fit, ax: "Axes | None", at: Any) -> "Axes":
    problem = fit.problem
    law = problem.law
    if problem.record.sample.tally is not None or not problem.n_failures:
        raise LifeBayesError("A probability plot needs failure times, and these data have none.")
    u = problem.likelihood.point([q.link.inverse(fit.middle(q)[0]) for q in fit.parameters])

    # The paper is the fitted family's own quantiles in log time, so the fit is a straight line.
    def height(p: Any) -> Array:
        return law.log_time(
            np.log(-np.log1p(-np.clip(np.asarray(p, dtype=float), 1e-12, 1 - 1e-12))), u
        )

    def probability(x: Any) -> Array:
        return -np.expm1(-np.exp(law.log_cumulative(np.asarray(x, dtype=float), u)))

    use = None if at is None else problem.quantities(at).offset(u).item()
    levels = [
        Level(Curve(*_positions(part), label), offset)
        for label, part, offset in _levels(problem, u)
    ]
    if not any(len(level.points.x) for level in levels):
        raise LifeBayesError("These data give no point strictly between 0 and 100% failed.")
    return plot_probability(
        ax,
        Paper(height, probability),
        levels,
        use,
        title=f"Probability plot: {law.title}",
        xlabel=_time_label(problem),
        legend=bool(law.slopes),
    )
