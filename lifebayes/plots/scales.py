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
_MOST_DECADES = 8  # that are labelled
_PLAIN_LABEL = 0.7  # inches that a number such as 100,000 takes
# The multiples of each power of ten that are labelled, when a decade has so many inches.
_MULTIPLES = ((4.5, (1, 1.5, 2, 3, 5, 7)), (3.3, (1, 2, 3, 5)), (1.9, (1, 2, 5)), (0, (1,)))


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


def tick_x(ax: "Axes") -> None:
    """Few ticks, since labels such as 0.99995 or 1 - 10^-8 are long. The limits must be set."""
    if ax.get_xscale() == "log":
        tick_log_x(ax)
    else:
        ax.locator_params(axis="x", nbins=4 if ax.get_xscale() == "logit" else 6)


def tick_log_x(ax: "Axes") -> None:
    """Plain numbers where they fit: over a short range, matplotlib's own labels overprint."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    decade = ax.bbox.width / ax.figure.dpi / (np.log10(high) - np.log10(low))
    multiples: tuple[float, ...] = next(each for inches, each in _MULTIPLES if decade >= inches)
    if multiples == (1,) and high < 100 * low:  # there might be only one label
        multiples = (1, 3)
    locator: ticker.Locator = ticker.LogLocator(subs=multiples, numticks=_MOST_DECADES)
    labels: ticker.Formatter = ticker.StrMethodFormatter("{x:,.10g}")
    if high < 3 * low:
        locator = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    elif low < 1e-4 or high > 1e7 or decade < _PLAIN_LABEL:
        labels = ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(labels)
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
