"""A fit against its data: reliability, hazard and residual plots."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lifebayes.plots.canvas import (
    Band,
    Color,
    Curve,
    Style,
    View,
    already_drawn,
    axes,
    darker,
    draw_band,
    literal,
    new_label,
)
from lifebayes.plots.legend import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HAZARD_HEADROOM = 3.0  # times the curve's top, past which a flaring band is cut off


class Observations(NamedTuple):
    """An estimate of reliability that assumes no family."""

    estimate: Curve
    stepped: bool
    """False where it says nothing of what happens between its points."""
    censored: Curve | None
    condition: str | None = None
    """The covariates that the estimate's label names, if any."""


def plot_curve(
    style: Style,
    band: Band,
    observations: Observations | None,
    xlabel: str,
    ylabel: str,
    start: float,
) -> "Axes":
    ax = axes(style)
    view = View(ax)
    color = draw_band(ax, band, style.color)
    if observations is not None and not already_drawn(ax, observations.estimate):
        _draw_observations(ax, observations, style, darker(color))
    ax.set(xlabel=literal(xlabel), ylabel=ylabel)
    view.show(x=(start, band.curve.x[-1]))
    if ylabel == "hazard":
        curve, upper = (
            each[np.isfinite(each)].max(initial=0.0) for each in (band.curve.y, band.limits[1])
        )
        top = max(curve, min(upper, _HAZARD_HEADROOM * curve)) or upper
        if upper:  # the mean of a long tail may lie far above the band
            top = min(top, _HAZARD_HEADROOM * upper)
        view.show(y=(0, 1.05 * top or 1.0))
    add_legend(ax)
    return ax


def _draw_observations(ax: "Axes", observations: Observations, style: Style, color: Color) -> None:
    (x, y, name), stepped, censored, condition = observations
    label = new_label(ax, name if style.label == condition else style.named(name))
    if stepped:
        ax.step(x, y, where="post", color=color, linewidth=1, label=label)
    else:
        ax.plot(x, y, "o", color=color, markersize=4, label=label)
    if censored is not None:
        ax.plot(censored.x, censored.y, "+", color=color, label=censored.label)


def plot_residuals(style: Style, points: Curve) -> "Axes":
    ax = axes(style)
    if not ax.has_data():
        ax.axline((0, 0), slope=1, color="0.5", linewidth=1, label="if the model holds")
    label = new_label(ax, style.name_or(points.label))
    ax.plot(points.x, points.y, "o", color=style.color, markersize=4, label=label)
    ax.set(xlabel="Cox-Snell residuals", ylabel="their cumulative hazard")
    add_legend(ax)
    return ax
