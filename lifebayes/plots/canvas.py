"""What all plots share: their axes, and the curves that they are given to draw."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lifebayes.errors import LifeBayesError, MissingExtraError
from lifebayes.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Color = Any
"""Whatever matplotlib takes for a colour. None is the next of the Axes' cycle."""

_BAND_OPACITY = 0.18


class Style(NamedTuple):
    """What the user asked for: the Axes, and the fit's name and colour on them."""

    ax: "Axes | None" = None
    label: str | None = None
    color: Color = None

    def named(self, text: str) -> str:
        """A part of the plot, such as the prior, with the name of its fit."""
        return text if self.label is None else f"{text} ({self.label})"

    def name_or(self, default: str) -> str:
        return default if self.label is None else self.label


class Curve(NamedTuple):
    x: Array
    y: Array
    label: str


class Band(NamedTuple):
    """A curve, and limits (2, points) about it."""

    curve: Curve
    limits: Array
    label: str
    sideways: bool = False
    """Whether the limits are on x at each y."""


def axes(style: Style) -> "Axes":
    if style.ax is not None and not hasattr(style.ax, "fill_between"):
        raise LifeBayesError(f"ax must be one matplotlib Axes, not {type(style.ax).__name__}.")
    try:
        from matplotlib.colors import is_color_like

        if style.ax is None:
            import matplotlib.pyplot as plt
    except ImportError as cause:
        raise MissingExtraError(
            "Plots need matplotlib, the 'plot' extra of lifebayes. Run: pip install matplotlib"
        ) from cause
    if style.color is not None and not is_color_like(style.color):
        raise LifeBayesError(
            "color must be one that matplotlib knows, such as 'red', 'C1' or '#336699', not"
            f" {style.color!r}."
        )
    return plt.subplots(layout="constrained")[1] if style.ax is None else style.ax


def literal(text: object) -> str:
    """A user's text, kept from matplotlib's maths parser and from its rule for hiding labels."""
    return str(text).replace("$", r"\$").replace("_", " _", str(text).startswith("_"))


def new_label(ax: "Axes", text: str) -> str:
    """`text` for the legend, numbered if an earlier fit on these Axes has taken it."""
    taken = set(ax.get_legend_handles_labels()[1])
    label, count = literal(text), 1
    while label in taken:
        count += 1
        label = f"{literal(text)} (fit {count})"
    return label


def already_drawn(ax: "Axes", curve: Curve) -> bool:
    """Whether an earlier fit of the same data has put these points on the Axes."""
    points = np.column_stack([curve.x, curve.y])
    return len(points) > 0 and any(
        np.array_equal(np.asarray(line.get_xydata()), points, equal_nan=True) for line in ax.lines
    )


def darker(color: Color, share: float = 0.55) -> tuple[float, ...]:
    from matplotlib.colors import to_rgb

    return tuple(share * each for each in to_rgb(color))


def shade(ax: "Axes", band: Band, color: Color) -> None:
    (x, y, _), (lower, upper) = band.curve, band.limits
    fill, along = (ax.fill_betweenx, y) if band.sideways else (ax.fill_between, x)
    fill(along, lower, upper, color=color, alpha=_BAND_OPACITY, linewidth=0, label=band.label)


def draw_band(ax: "Axes", band: Band, color: Color) -> Color:
    """Draw the curve in its band, and return the colour that they took."""
    x, y, label = band.curve
    (line,) = ax.plot(x, y, color=color, label=new_label(ax, label))
    shade(ax, band, line.get_color())
    return line.get_color()


class View:
    """The limits of Axes before a plot is added, which stay in view after it."""

    def __init__(self, ax: "Axes") -> None:
        self._ax, self.overlay = ax, ax.has_data()
        self._x: tuple[float, ...] = ax.get_xlim() if self.overlay else ()
        self._y: tuple[float, ...] = ax.get_ylim() if self.overlay else ()

    def show(
        self, x: tuple[float, float] | None = None, y: tuple[float, float] | None = None
    ) -> None:
        if x is not None:
            self._ax.set_xlim(min((*x, *self._x)), max((*x, *self._x)))
        if y is not None:
            self._ax.set_ylim(min((*y, *self._y)), max((*y, *self._y)))


def rounded(value: float) -> str:
    """A number for a legend: three digits, or all its whole ones."""
    if 999.5 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    if 0.99 < value < 1:  # as for a cured share, what it lacks of 1 is the news
        return f"{value:.{1 - int(np.floor(np.log10(1 - value)))}f}"
    return f"{value:.3g}"
