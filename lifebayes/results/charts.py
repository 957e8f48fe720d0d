"""Which plot is meant, and the curves of the reliability and hazard plots."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lifebayes.data.sample import Sample
from lifebayes.errors import LifeBayesError, choice
from lifebayes.fitted.base import Fit
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.inference.quantities import Quantity
from lifebayes.numerics.arrays import Array
from lifebayes.plots.canvas import Band, Color, Curve, Style
from lifebayes.plots.fits import plot_curve, plot_residuals
from lifebayes.plots.probability import plot_probability
from lifebayes.plots.regions import plot_region
from lifebayes.results.captions import (
    band_label,
    condition_at,
    estimates,
    given_survival,
    time_label,
)
from lifebayes.results.observations import (
    at_level,
    first_entry,
    fitted_hazard,
    last_time,
    level_rows,
    moved_to,
    observations,
)
from lifebayes.results.posterior_charts import BAYES_PLOTS, plot_bayes
from lifebayes.results.probability_chart import probability_sheet
from lifebayes.results.probability_lines import band_limits, splined
from lifebayes.results.regions import joint_region
from lifebayes.results.residuals import residual_points
from lifebayes.results.targets import several_conditions, times_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("reliability", "hazard", "probability", "contour", "residuals", *BAYES_PLOTS)
_MOST_CURVES = 50
_NEAR_THE_END = 0.999  # of a bounded support, at whose very end the hazard is infinite
_TIMES = np.linspace(0.03, 1, 40) ** 1.5  # as shares of the last, closer where curves bend most
_FEW_TIMES = [0, 1, 3, 6, 10, 14, 19, 24, 29, 34, 39]
# Words for our plots that no spelling check would lead to.
_OTHER_NAMES = {
    **dict.fromkeys(["survival", "sf", "km", "kaplan-meier"], "reliability"),
    **dict.fromkeys(["qq", "pp", "weibull", "cdf"], "probability"),
    "acf": "autocorrelation",
    "prior": "posterior",
}


def curves_to_draw(fit: Fit, kind: str, at: Any, label: str | None) -> list[tuple[Any, str | None]]:
    """Each of several conditions as a table of its own, with its entry in the legend."""
    by_row = at is not None and kind in ("reliability", "hazard")
    if not by_row or (conditions := several_conditions(fit, at)) is None:
        return [(at, label)]
    if not 0 < len(conditions) <= _MOST_CURVES:
        raise LifeBayesError(
            f"at= has {len(conditions):,} rows, and a plot takes 1 to {_MOST_CURVES}. Choose some,"
            " or use predict."
        )
    rows = [conditions.iloc[[i]] for i in range(len(conditions))]
    prefix = "" if label is None else f"{label}, "
    return [(row, prefix + condition_at(fit.problem, row)) for row in rows]


def plot_fit(
    fit: Fit,
    kind: str,
    ax: "Axes | None",
    at: Any,
    t: Any,
    param: Any,
    alpha: float,
    *,
    label: str | None = None,
    color: Color = None,
) -> "Axes":
    """Draw a fit. `label` names it in the legend, and `color` is any that matplotlib knows."""
    style = Style(ax, None if label is None else str(label), color)
    if str(kind).lower() in ("density", "pdf"):
        raise LifeBayesError(
            f"Unknown plot {kind!r}. For the density of a parameter in a Bayes fit, use"
            " 'posterior'. For the distribution of life, use 'reliability' or 'hazard'."
        )
    if meant := _OTHER_NAMES.get(str(kind).lower()):
        raise LifeBayesError(f"Unknown plot {kind!r}. Did you mean {meant!r}?")
    if choice("plot", kind, _KINDS) in BAYES_PLOTS:
        if not isinstance(fit, PosteriorFit):
            raise LifeBayesError(
                f"A {kind} plot needs a prior, and this is a maximum likelihood fit."
            )
        return plot_bayes(fit, kind, style, at, t, param)
    if kind == "residuals":
        return plot_residuals(style, residual_points(fit))
    if kind == "contour":
        return plot_region(style, joint_region(fit, param, alpha))
    if kind == "probability":
        return plot_probability(style, probability_sheet(fit, at, alpha, style.label))
    return _curve(fit, kind, style, at, t, alpha)


def _curve(fit: Fit, kind: str, style: Style, at: Any, t: Any, alpha: float) -> "Axes":
    """Beside data that entered late, the curve is that of a unit which reached the first entry."""
    problem, quantities = fit.problem, fit.problem.quantities(at)
    sample, whose = _data_at(fit, at) if kind == "reliability" else (None, "")
    times, entry = _times(fit, at, t, 0.0), first_entry(sample)
    if not len(times):
        raise LifeBayesError("t is empty. Give the last age to draw, or a list of ages.")
    if entry and entry >= times[-1]:  # the plot ends before the data begin
        sample, entry = None, 0.0
    elif entry:
        times = _times(fit, at, t, entry)
    waits = times - entry
    quantity = (quantities.hazard if kind == "hazard" else quantities.reliability)(waits, entry)
    limits = band_limits(fit, quantity, alpha) if np.ndim(t) else _band(fit, quantity, waits, alpha)
    name = estimates(fit)
    if problem.covariates is not None:
        name += f", at {condition_at(problem, at)}"
    band = Band(
        Curve(times, fit.estimate(quantity), style.name_or(name) + given_survival(entry)),
        limits,
        band_label(fit, alpha),
    )
    observed = None
    if sample is not None and not fit.problem.left_out:  # or else the data are of another design
        observed = observations(sample, fitted_hazard(fit, quantities, sample), whose)
        if problem.covariates is not None:
            observed = observed._replace(condition=condition_at(problem, at))
    return plot_curve(style, band, observed, time_label(problem), kind, entry)


def _band(fit: Fit, quantity: Quantity, times: Array, alpha: float) -> Array:
    """(2, times). For a posterior of several modes each is a convolution, so most are splined."""
    if not (fit.parts and isinstance(fit, PosteriorFit) and times.all()):
        return band_limits(fit, quantity, alpha)
    few = band_limits(fit, quantity.take(_FEW_TIMES), alpha)
    x, link = np.log(times), quantity.link
    return link.value(splined(x[_FEW_TIMES], link.inverse(few), x))


def _times(fit: Fit, at: Any, t: Any, start: float) -> Array:
    if t is not None and np.ndim(t):
        times = np.sort(times_of(fit, t))
        return times[times >= start]
    if t is not None:
        end = times_of(fit, t)[0]
    else:
        end = min(_natural_end(fit, at), _NEAR_THE_END * fit.problem.family.support[1])
    return np.asarray(start + (end - start) * _TIMES)


def _natural_end(fit: Fit, at: Any) -> float:
    """A little past the data.

    With covariates that is all the data, however few rows lie at the condition. But the plot runs
    on until the condition has lost as large a share as the data did, and stops at 99%.
    """
    problem = fit.problem
    sample, quantile = problem.record.sample, problem.quantities(at).quantile
    end = 1.1 * last_time(sample)
    if problem.covariates is None:
        return end or float(fit.middle(quantile(0.9))[0])
    share = np.clip(problem.n_failures / problem.n_units, 1 / problem.n_units, 0.9)
    least, most = fit.middle(quantile([share, 0.99]))
    own = 1.1 * last_time(at_level(sample, problem.covariates.row(at)))
    return float(np.nanmax([own, least if least < np.inf else end, np.fmin(end, most)]))


def _data_at(fit: Fit, at: Any) -> tuple[Sample | None, str]:
    """The data at a condition: its own rows if the data have a few levels, and otherwise all.

    The words say which.
    """
    problem = fit.problem
    sample, covariates = problem.record.sample, problem.covariates
    if covariates is None:
        return sample if sample.tally is None and last_time(sample) else None, ""
    setting, place = covariates.row(at), condition_at(problem, at)
    # Each mode would move a unit by its own factor.
    if level_rows(covariates) is None and not fit.parts:
        return moved_to(fit, setting), f" of all units, moved to {place}"
    own = at_level(sample, setting)
    return own if last_time(own) else None, f" at {place}"
