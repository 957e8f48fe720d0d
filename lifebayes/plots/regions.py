"""A joint region of two parameters."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.numerics.links import Link
from lifebayes.plots.canvas import Style, axes, literal, new_label, rounded
from lifebayes.plots.legend import add_legend
from lifebayes.plots.scales import LOG, tick_log_x

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An axis is logarithmic if, on a linear one, so much of the region's length would lie so near to 0.
_MUCH, _NEAR_ZERO = 0.25, 1 / 30
_FAR = 10.0  # times the region's greatest value, past which an estimate is only named
_PIECES = 4  # of each straight step of an outline in coordinates, which bends in the values


class Region(NamedTuple):
    """Where `height` is above 0, on a mesh (2, lines, nodes) of the parameters' coordinates."""

    names: tuple[str, str]
    links: tuple[Link, Link]
    mesh: Array
    height: Array
    label: str
    estimate: Array
    estimate_label: str
    may_be_logarithmic: tuple[bool, bool]


def _outline(region: Region) -> Array:
    """Coordinates (2, points), with NaN between pieces.

    It is not traced in the parameters' values, since there a skewed mesh's cells would overlap.
    """
    from contourpy import contour_generator  # matplotlib's own dependency

    parts, gap = [np.empty((0, 2))], np.full((1, 2), np.nan)
    for piece in contour_generator(region.mesh[0], region.mesh[1], region.height).lines(0.0):
        u = np.asarray(piece)
        steps = np.linspace(u[:-1], u[1:], _PIECES, endpoint=False, axis=1).reshape(-1, 2)
        parts += [steps, u[-1:], gap]
    return np.concatenate(parts)[:-1].T


def _crowds_zero(values: Array, along: Array) -> bool:
    """For one parameter's values on the outline, and the other's coordinates there."""
    near = values < _NEAR_ZERO * np.fmax.reduce(values, initial=0.0)
    return bool(near.any() and np.ptp(along[near]) > _MUCH * np.ptp(along[~np.isnan(along)]))


def plot_region(style: Style, region: Region) -> "Axes":
    ax = axes(style)
    overlay, u = ax.has_data(), _outline(region)
    outline = np.array([link.value(each) for link, each in zip(region.links, u, strict=True)])
    for i, set_scale in enumerate([ax.set_xscale, ax.set_yscale]):
        if region.may_be_logarithmic[i]:
            outline[i, (outline[i] < LOG.ends[0]) | (outline[i] > LOG.ends[1])] = np.nan
            if not overlay and _crowds_zero(outline[i], u[1 - i]):
                set_scale(LOG.name)
    (line,) = ax.plot(*outline, color=style.color, label=new_label(ax, style.named(region.label)))
    estimate, name = region.estimate[:, None], region.estimate_label
    # The mean of a long tail may lie far beyond all that is likely.
    if (
        np.abs(region.estimate) > _FAR * np.fmax.reduce(np.abs(outline), axis=1, initial=np.nan)
    ).any():
        estimate = estimate[:, :0]
        name += f": ({', '.join(map(rounded, region.estimate))}), off the plot"
    marker = "x" if overlay else "+"  # two estimates may all but coincide
    label = new_label(ax, style.named(name))
    ax.plot(*estimate, marker, markersize=9, color=line.get_color(), label=label)
    ax.set(xlabel=literal(region.names[0]), ylabel=literal(region.names[1]))
    if ax.get_xscale() == LOG.name:
        tick_log_x(ax)
    add_legend(ax)
    return ax
