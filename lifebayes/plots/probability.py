"""Probability plots: the fraction failed against time, on paper that straightens one family."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, quiet
from lifebayes.plots.canvas import (
    Band,
    Color,
    Curve,
    Style,
    View,
    already_drawn,
    axes,
    literal,
    new_label,
    shade,
)
from lifebayes.plots.legend import add_legend
from lifebayes.plots.scales import tick_log_x

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECADES = 10.0 ** -np.arange(2, 10)
# In the order in which they claim room on the axis, so that B10 always has its line.
_TICKS = np.concatenate(
    [[0.1], _DECADES, [0.5, 0.9, 0.99, 0.999, 0.2, 0.7, 0.3], 5 * _DECADES, 2 * _DECADES]
)
_TICK_ROOM = 14.0  # points between the labels of the fraction failed
_MARKERS = "os^Dv<>ph*XP"
_TIME_MARGIN = 0.04  # of the width, on each side


class Series(NamedTuple):
    """One group or mode, or the whole. A part with an empty label stays out of the legend."""

    line: Curve
    points: Curve | None = None
    """Plotting positions. A line without any, such as a use condition's, is dashed."""
    band: Band | None = None
    outlined: bool = False
    """Whether the band is two dotted lines, since it would lie over other bands."""


class Paper(NamedTuple):
    """Probability paper: log time as a function of the fraction failed, and its inverse."""

    height: Callable[[Array], Array]
    probability: Callable[[Array], Array]
    title: str


class Sheet(NamedTuple):
    """All of a probability plot. `times` and `fractions` are the ranges that must be in view."""

    paper: Paper
    series: Sequence[Series]
    times: tuple[float, float]
    fractions: tuple[float, float]
    xlabel: str
    heading: str = ""
    """A first row of the legend, for what the series share."""


def plot_probability(style: Style, sheet: Sheet) -> "Axes":
    """Axes that are already probability paper stay as they are, and the fit may curve on them."""
    ax = axes(style)
    view, paper = View(ax), sheet.paper
    if not (view.overlay and ax.get_yscale() == "function"):
        ax.set_xscale("log")
        ax.set_yscale("function", functions=(quiet(paper.height), quiet(paper.probability)))
        ax.set(xlabel=literal(sheet.xlabel), ylabel="fraction failed", title=literal(paper.title))
        ax.grid(alpha=0.3)
    # Limits come first: matplotlib would otherwise look for its own, past the ends of the paper.
    margin = max((sheet.times[1] / sheet.times[0]) ** _TIME_MARGIN, 1.01)
    view.show((sheet.times[0] / margin, sheet.times[1] * margin), sheet.fractions)
    used = sum(
        line.get_linestyle() == "None" and np.size(line.get_xdata()) > 0 for line in ax.lines
    )
    if sheet.heading:
        ax.plot([], [], " ", color="none", label=new_label(ax, sheet.heading))
    markers = cycle(np.roll(list(_MARKERS), -used))
    for series in sheet.series:
        _draw_series(ax, series, style.color, str(next(markers)))
    tick_log_x(ax)
    _tick_fractions(ax)
    add_legend(ax)
    return ax


def _draw_series(ax: "Axes", series: Series, color: Color, marker: str) -> None:
    line, points, band, outlined = series

    def label(curve: Curve) -> str | None:
        return new_label(ax, curve.label) if curve.label else None

    if points is None:
        color = "black" if color is None else color
    elif not (line.label and already_drawn(ax, points)):
        (drawn,) = ax.plot(
            points.x, points.y, marker, color=color, markersize=4, label=label(points), zorder=2.5
        )
        color = drawn.get_color()
    dashes = "--" if points is None else "-"
    (drawn,) = ax.plot(line.x, line.y, dashes, color=color, linewidth=1.3, label=label(line))
    if band is not None and outlined:
        for limit in band.limits:
            x, y = (limit, line.y) if band.sideways else (line.x, limit)
            ax.plot(x, y, ":", color=color, linewidth=0.8)
    elif band is not None:
        shade(ax, band, drawn.get_color())


def _tick_fractions(ax: "Axes") -> None:
    from matplotlib import ticker

    low, high = ax.get_ylim()
    wanted = _TICKS[(low <= _TICKS) & (high >= _TICKS)]
    if len(wanted) < 2:
        wanted = np.array([float(f"{p:.2g}") for p in np.linspace(low, high, 7)[1:-1]])
    pixels = ax.transData.transform([(ax.get_xlim()[0], p) for p in wanted])[:, 1]
    kept: dict[float, float] = {}
    for p, height in zip(wanted, pixels * 72 / ax.figure.dpi, strict=True):
        if all(abs(height - other) >= _TICK_ROOM for other in kept.values()):
            kept[p] = height
    ticks = sorted(kept)
    ax.yaxis.set_major_locator(ticker.FixedLocator(ticks))
    ax.yaxis.set_major_formatter(ticker.FixedFormatter([f"{100 * p:g}%" for p in ticks]))
