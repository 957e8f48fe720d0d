"""The scale of an axis on which a very skewed distribution can still be read."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.numerics.links import POSITIVE, REAL, Link

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SKEW_LEVELS = (0.05, 0.5, 0.95)
# Ratios of those quantiles. An exponential's are 14 and 4, and it reads well on a linear axis.
_PILED_UP, _LONG_TAILED = 100.0, 10.0


class Scale(NamedTuple):
    """One of matplotlib's scales. The link maps the position along the axis to the value."""

    name: str
    link: Link
    ends: tuple[float, float]
    """The furthest values to draw."""
    density_label: str
    unit: float
    """The step in position per which a density is given."""


LINEAR = Scale("linear", REAL, (-math.inf, math.inf), "density", 1.0)
# matplotlib puts ticks beyond the limits, where they must not overflow.
LOG = Scale("log", POSITIVE, (1e-200, 1e200), "density per decade", math.log(10))
# Nearer to 1, rounding shows as steps.
LOGIT = Scale("logit", Link(0, 1), (1e-200, 1 - 1e-14), "density per decade of odds", math.log(10))


def readable_scale(link: Link, quantiles: Array) -> Scale:
    """For a quantity in the link's range, from its quantiles at `SKEW_LEVELS`."""

    def skewed(distances: Array) -> bool:
        near, middle, far = np.sort(distances)
        return bool(middle >= _PILED_UP * near or far >= _LONG_TAILED * middle)

    if (link.low, link.high) == (0, 1):
        return LOGIT if skewed(quantiles) or skewed(1 - quantiles) else LINEAR
    return LOG if link.low >= 0 and skewed(quantiles) else LINEAR


def scale_in_use(ax: "Axes | None") -> Scale | None:
    """That of the x axis, if an earlier plot has set it."""
    if ax is None or not hasattr(ax, "has_data") or not ax.has_data():
        return None
    return next((each for each in (LOG, LOGIT) if each.name == ax.get_xscale()), LINEAR)


def set_scale(ax: "Axes", axis: str, scale: Scale) -> None:
    """Of the axis "x" or "y". Labels such as 10^-120 or 1 - 10^-8 are long, so x gets few."""
    ax.set(**{f"{axis}scale": scale.name})
    if axis == "x" and scale is LOG:
        ax.locator_params(axis="x", numticks=7)
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    elif axis == "x":
        ax.locator_params(axis="x", nbins=6 if scale is LINEAR else 4)
