"""A joint region of two parameters."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.plots.canvas import Style, axes, literal, new_label
from lifebayes.plots.legend import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDE = 30.0  # a region that reaches this many times the estimate gets a logarithmic axis


class Region(NamedTuple):
    """Where `height` (m, m) is above 0, on a mesh (2, m, m) of the parameters' values."""

    names: tuple[str, str]
    mesh: Array
    height: Array
    label: str
    estimate: Array
    estimate_label: str


def plot_region(style: Style, region: Region) -> "Axes":
    ax = axes(style)
    from contourpy import contour_generator  # matplotlib's own dependency

    overlay, gap = ax.has_data(), np.full((1, 2), np.nan)
    pieces = contour_generator(region.mesh[0], region.mesh[1], region.height).lines(0.0)
    outline = np.concatenate([gap[:0], *(part for each in pieces for part in (each, gap))])[:-1]
    (line,) = ax.plot(*outline.T, color=style.color, label=new_label(ax, style.named(region.label)))
    label = new_label(ax, style.named(region.estimate_label))
    marker = "x" if overlay else "+"  # two estimates may all but coincide
    ax.plot(*region.estimate[:, None], marker, markersize=9, color=line.get_color(), label=label)
    scales = (ax.set_xscale, ax.set_yscale)
    for values, estimate, set_scale in zip(outline.T, region.estimate, scales, strict=True):
        if not overlay and not (values <= 0).any() and (values > _WIDE * estimate).any():
            set_scale("log")
    ax.set(xlabel=literal(region.names[0]), ylabel=literal(region.names[1]))
    add_legend(ax)
    return ax
