"""Plots of a Bayes fit: prior against posterior, the chains, and sensitivity."""

from typing import TYPE_CHECKING

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.plots.canvas import Band, Curve, axes, draw_band, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHAINS_SHOWN, _LAGS = 4, 50


def plot_density(
    ax: "Axes | None", posterior: Curve, prior: Curve | None, mark: tuple[float, str], name: str
) -> "Axes":
    """`mark` is an estimate with its label."""
    ax = axes(ax)
    (line,) = ax.plot(posterior.x, posterior.y, label=posterior.label)
    ax.fill_between(posterior.x, posterior.y, color=line.get_color(), alpha=0.2, linewidth=0)
    if prior is not None:
        ax.plot(prior.x, prior.y, "--", label=prior.label)
    ax.axvline(mark[0], color="black", linewidth=1, linestyle=":", label=literal(mark[1]))
    ax.set(xlabel=literal(name), ylabel="density", ylim=(0, 1.25 * posterior.y.max()))
    ax.legend()
    return ax


def plot_sensitivity(ax: "Axes | None", band: Band, name: str) -> "Axes":
    ax = axes(ax)
    draw_band(ax, band)
    ax.set(xlabel="contamination ε", ylabel=literal(name), xlim=(0, 1))
    ax.legend()
    return ax


def plot_trace(ax: "Axes | None", chains: Array, name: str) -> "Axes":
    """`chains` is (chains, draws)."""
    ax = axes(ax)
    for i, chain in enumerate(chains[:_CHAINS_SHOWN], start=1):
        ax.plot(chain, linewidth=0.5, alpha=0.8, label=f"chain {i}")
    ax.set(
        xlabel=f"draw after warm-up ({_CHAINS_SHOWN} of {len(chains)} chains)", ylabel=literal(name)
    )
    ax.legend(ncols=_CHAINS_SHOWN, fontsize="small")
    return ax


def plot_autocorrelation(ax: "Axes | None", chains: Array, name: str) -> "Axes":
    from arviz_stats.base import array_stats

    ax = axes(ax)
    ax.bar(np.arange(_LAGS + 1), array_stats.autocorr(chains).mean(axis=0)[: _LAGS + 1], width=0.6)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel="lag", ylabel=literal(f"autocorrelation of {name}"))
    return ax
