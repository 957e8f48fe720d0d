"""Plots of a Bayes fit: prior against posterior, the chains, and sensitivity."""

from typing import TYPE_CHECKING

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.plots.canvas import (
    Band,
    Curve,
    Style,
    View,
    axes,
    darker,
    draw_band,
    literal,
    new_label,
    rounded,
)
from lifebayes.plots.legend import add_legend
from lifebayes.plots.scales import LINEAR, Scale, tick_x

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHAINS_SHOWN, _LAGS = 4, 50


def plot_density(
    style: Style,
    posterior: Curve,
    prior: Curve | None,
    mark: tuple[float, str],
    name: str,
    scale: Scale,
) -> "Axes":
    """`mark` is an estimate with its label."""
    ax = axes(style)
    view, (x, y, label) = View(ax), posterior
    if not view.overlay:
        ax.set_xscale(scale.name)
    (line,) = ax.plot(x, y, color=style.color, label=new_label(ax, style.name_or(label)))
    color = line.get_color()
    ax.fill_between(x, y, color=color, alpha=0.2, linewidth=0)
    if prior is not None:
        label = new_label(ax, style.named(prior.label))
        ax.plot(prior.x, prior.y, "--", color=color, linewidth=1, label=label)
    if x[0] <= mark[0] <= x[-1]:
        height = max(float(np.interp(mark[0], x, y)), 0.1 * y.max())
        label = new_label(ax, style.named(mark[1]))
        ax.plot([mark[0]] * 2, [0, height], ":", color=darker(color), label=label)
    elif np.isfinite(mark[0]):  # the mean of a long tail may lie far beyond all that is likely
        label = new_label(ax, style.named(f"{mark[1]}: {rounded(mark[0])}, beyond the curve"))
        ax.plot([], [], " ", label=label, color=color)
    ax.set(xlabel=literal(name), ylabel=scale.density_label)
    view.show(None if scale is LINEAR else (x[0], x[-1]), (0, 1.25 * y.max()))
    tick_x(ax)
    add_legend(ax)
    return ax


def plot_sensitivity(style: Style, band: Band, name: str) -> "Axes":
    ax = axes(style)
    draw_band(ax, band, style.color)
    ax.set(xlabel="contamination ε", ylabel=literal(name), xlim=(0, 1))
    add_legend(ax)
    return ax


def plot_trace(style: Style, chains: Array, name: str, scale: Scale) -> "Axes":
    """`chains` is (chains, draws). Given one colour, they take shades of it."""
    ax = axes(style)
    if not ax.has_data():
        ax.set_yscale(scale.name)
    for i, chain in enumerate(np.clip(chains[:_CHAINS_SHOWN], *scale.ends)):
        color = None if style.color is None else darker(style.color, 1 - i / _CHAINS_SHOWN)
        label = new_label(ax, style.named(f"chain {i + 1}"))
        ax.plot(chain, color=color, linewidth=0.5, alpha=0.8, label=label)
    ax.set(
        xlabel=f"draw after warm-up ({_CHAINS_SHOWN} of {len(chains)} chains)", ylabel=literal(name)
    )
    add_legend(ax)
    return ax


def plot_autocorrelation(style: Style, chains: Array, name: str) -> "Axes":
    """The bars of a later fit are narrower, so that they hide none of an earlier one's."""
    from arviz_stats.base import array_stats

    ax = axes(style)
    ax.bar(
        np.arange(_LAGS + 1),
        array_stats.autocorr(chains).mean(axis=0)[: _LAGS + 1],
        width=0.8 / (1 + len(ax.containers)),
        color=style.color,
        label=new_label(ax, style.name_or(name)),
    )
    ax.axhline(0, color="black", linewidth=0.8)
    ylabel = f"autocorrelation of {name}" if len(ax.containers) == 1 else "autocorrelation"
    ax.set(xlabel="lag", ylabel=literal(ylabel))
    add_legend(ax)
    return ax
