"""A fit against its data: reliability, hazard and probability plots."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, quiet
from lifebayes.plots.canvas import Band, Curve, axes, draw_band, literal, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICKS = (
    np.array([1e-4, 1e-3, 0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9]) / 100
)


class Observations(NamedTuple):
    """An estimate of reliability that assumes no family."""

    estimate: Curve
    stepped: bool
    """False where it says nothing of what happens between its points."""
    censored: Curve | None


class Level(NamedTuple):
    """Plotting positions (time, fraction failed), and how far their covariates stretch log time."""

    points: Curve
    offset: float


class Paper(NamedTuple):
    """Probability paper: log time as a function of the fraction failed, and its inverse."""

    height: Callable[[Array], Array]
    probability: Callable[[Array], Array]


def plot_curve(
    ax: "Axes | None", band: Band, observations: Observations | None, xlabel: str, ylabel: str
) -> "Axes":
    ax = axes(ax)
    draw_band(ax, band)
    if observations is not None:
        (x, y, label), stepped, censored = observations
        if stepped:
            ax.step(x, y, where="post", color="black", linewidth=1, label=label)
        else:
            ax.plot(x, y, "ko", markersize=4, label=label)
        if censored is not None:
            ax.plot(censored.x, censored.y, "k+", label=censored.label)
    ax.set(xlabel=literal(xlabel), ylabel=ylabel, xlim=(0, band.curve.x[-1]))
    if ylabel == "hazard":
        ax.set_ylim(bottom=0)
    ax.legend()
    return ax


def plot_probability(
    ax: "Axes | None",
    paper: Paper,
    levels: Sequence[Level],
    use: float | None,
    *,
    title: str,
    xlabel: str,
    legend: bool,
) -> "Axes":
    """`use` is the offset of a further line, which has no points."""
    ax = axes(ax)
    shown = np.concatenate([level.points.y for level in levels])
    span = np.array([shown.min() / 2, min(1.5 * shown.max(), 1 - (1 - shown.max()) / 2)])
    for (times, positions, label), offset in levels:
        (points,) = ax.plot(times, positions, "o", markersize=4, label=literal(label))
        ax.plot(np.exp(paper.height(span) + offset), span, color=points.get_color(), linewidth=1)
    if use is not None:
        ax.plot(np.exp(paper.height(span) + use), span, "k--", linewidth=1, label="use condition")
    ax.set_xscale("log")
    plain_log_ticks(ax)
    ax.set_yscale("function", functions=(quiet(paper.height), quiet(paper.probability)))
    ticks = _TICKS[(span[0] <= _TICKS) & (span[1] >= _TICKS)]
    if len(ticks) < 2:
        ticks = np.array([float(f"{p:.2g}") for p in np.linspace(span[0], span[1], 5)])
    ax.set_yticks(ticks, [f"{100 * p:g}%" for p in ticks])
    ax.set(xlabel=literal(xlabel), ylabel="fraction failed", ylim=tuple(span), title=literal(title))
    ax.grid(alpha=0.3)
    if legend:
        ax.legend()
    return ax
