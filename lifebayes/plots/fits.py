"""A fit against its data: reliability, hazard and probability plots."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lifebayes.data.empirical import Steps, product_limit, turnbull
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import LifeBayesError, choice
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.plots.canvas import axes, literal, plain_log_ticks
from lifebayes.plots.posteriors import BAYES_PLOTS, plot_bayes
from lifebayes.results.base import Results
from lifebayes.results.bayes import BayesResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS = 12
_TICKS = np.array(
    [
        1e-6,
        1e-5,
        1e-4,
        0.001,
        0.002,
        0.005,
        0.01,
        0.02,
        0.05,
        0.1,
        0.2,
        0.3,
        0.5,
        0.7,
        0.9,
        0.99,
        0.999,
    ]
)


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


def _time_label(results: Results) -> str:
    unit = results.model._record.unit
    return literal(f"time ({unit})" if unit else "time")


def _curve(results: Results, kind: str, ax: "Axes | None", at: Any, t: Any, alpha: float) -> "Axes":
    model = results.model
    sample = model._record.sample
    model._quantities(at)  # refuses a missing or needless condition before a figure is made
    if model._covariates is not None:
        sample = _at_level(sample, model._covariates.row(at))
    last = max(
        float(each.max(initial=0.0))
        for rows in sample.groups
        for each in (rows.time, rows.end)
        if each is not None
    )
    if t is not None and np.ndim(t):
        times = np.sort(results._times(t))
    else:
        end = (
            float(results._times(t)[0])
            if t is not None
            else 1.1 * last or results._middle(model._quantities(at).quantile(0.9))
        )
        times = end * np.linspace(0.03, 1, 40) ** 1.5
    quantities, _ = results._curve(kind, times, at)
    limits, estimates = (
        results._limits(quantities, alpha, None),
        [results._estimate(each, None) for each in quantities],
    )
    ax = axes(ax)
    (line,) = ax.plot(times, estimates, label=literal(model._law.title))
    band = (
        f"{100 * (1 - alpha):g}%"
        f" {'credible' if isinstance(results, BayesResults) else 'confidence'} band (pointwise)"
    )
    ax.fill_between(
        times,
        limits[:, 0],
        limits[:, 1],
        color=line.get_color(),
        alpha=0.2,
        linewidth=0,
        label=band,
    )
    if kind == "reliability" and last > 0 and sample.tally is None:
        steps, name = _empirical(sample)
        place, survival = (
            steps.place[:, 0],
            np.where(steps.known | (steps.cdf > 0), 1 - steps.cdf, np.nan)[:, 0],
        )
        if name == "Turnbull":  # it says nothing of what happens within an interval
            ax.plot(place, survival, "ko", markersize=4, label=name)
        else:
            ax.step(place, survival, where="post", color="black", linewidth=1, label=name)
        ages = np.unique(sample.survivors.time[sample.survivors.weight > 0])
        if 0 < len(ages) <= 200:
            ax.plot(
                ages, survival[np.searchsorted(place, ages, "right") - 1], "k+", label="censored"
            )
    ax.set(xlabel=_time_label(results), ylabel=kind, xlim=(0, times[-1]))
    if kind == "hazard":
        ax.set_ylim(bottom=0)
    ax.legend()
    return ax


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


def _levels(results: Results, u: Point) -> list[tuple[str, Sample, float]]:
    """Each stress level's label, data and log stretch of time; or all pooled, if there are many."""
    model = results.model
    sample, covariates = model._record.sample, model._covariates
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
                float(Quantities(model._law, settings[i]).offset(u)),
            )
            for i in order
        ]
    slopes, typical = (
        np.array([u[name] for name in model._law.slopes]),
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


def _probability(results: Results, ax: "Axes | None", at: Any) -> "Axes":
    model = results.model
    law, sample = model._law, model._record.sample
    if sample.tally is not None or not sample.n_failures[0]:
        raise LifeBayesError("A probability plot needs failure times, and these data have none.")
    fitted = {each.name: each.link.inverse(results._middle(each)) for each in results._parameters}
    u = {**model._likelihood.held, **fitted}

    # The paper is the fitted family's own quantiles in log time, so the fit is a straight line.
    def height(p: Any) -> Array:
        return law.log_time(
            np.log(-np.log1p(-np.clip(np.asarray(p, dtype=float), 1e-12, 1 - 1e-12))), u
        )

    def probability(x: Any) -> Array:
        return -np.expm1(-np.exp(law.log_cumulative(np.asarray(x, dtype=float), u)))

    use = None if at is None else model._quantities(at).offset(u)
    levels = [(label, *_positions(part), offset) for label, part, offset in _levels(results, u)]
    shown = np.concatenate([level[2] for level in levels])
    if len(shown) == 0:
        raise LifeBayesError("These data give no point strictly between 0 and 100% failed.")
    ax = axes(ax)
    span = np.array([shown.min() / 2, min(1.5 * shown.max(), 1 - (1 - shown.max()) / 2)])
    for label, times, positions, offset in levels:
        (points,) = ax.plot(times, positions, "o", markersize=4, label=literal(label))
        ax.plot(np.exp(height(span) + offset), span, color=points.get_color(), linewidth=1)
    if use is not None:
        ax.plot(np.exp(height(span) + use), span, "k--", linewidth=1, label="use condition")
    ax.set_xscale("log")
    plain_log_ticks(ax)
    ax.set_yscale("function", functions=(quiet(height), quiet(probability)))
    ticks = _TICKS[(span[0] <= _TICKS) & (span[1] >= _TICKS)]
    ticks = (
        ticks
        if len(ticks) > 1
        else np.array([float(f"{p:.2g}") for p in np.linspace(span[0], span[1], 5)])
    )
    ax.set_yticks(ticks, [f"{100 * p:g}%" for p in ticks])
    ax.set(
        xlabel=_time_label(results),
        ylabel="fraction failed",
        ylim=tuple(span),
        title=literal(f"Probability plot: {law.title}"),
    )
    ax.grid(alpha=0.3)
    if len(levels) > 1 or law.slopes:
        ax.legend()
    return ax


def plot_fit(
    results: Results, kind: str, ax: "Axes | None", at: Any, t: Any, param: str | None, alpha: float
) -> "Axes":
    if choice("plot", kind, ("reliability", "hazard", "probability", *BAYES_PLOTS)) in BAYES_PLOTS:
        if not isinstance(results, BayesResults):
            raise LifeBayesError(
                f"A {kind} plot needs a prior, and this is a maximum likelihood fit."
            )
        return plot_bayes(results, kind, ax, at, t, param)
    return (
        _probability(results, ax, at)
        if kind == "probability"
        else _curve(results, kind, ax, at, t, alpha)
    )
