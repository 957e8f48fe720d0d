"""What all plots share: their axes, and the curves that they are given to draw."""

from typing import TYPE_CHECKING, Any, NamedTuple

from lifebayes.errors import LifeBayesError
from lifebayes.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MissingExtraError(LifeBayesError, ImportError):
    """An optional dependency is not installed."""


class Curve(NamedTuple):
    x: Array
    y: Array
    label: str


class Band(NamedTuple):
    """A curve, and limits (2, points) about it."""

    curve: Curve
    limits: Array
    label: str


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        if not hasattr(ax, "fill_between"):
            raise LifeBayesError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as cause:
        raise MissingExtraError(
            "Plots need matplotlib, the 'plot' extra of lifebayes. Run: pip install matplotlib"
        ) from cause
    return plt.subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """A user's text, kept from matplotlib's maths parser and from its rule for hiding labels."""
    return str(text).replace("$", r"\$").replace("_", " _", str(text).startswith("_"))


def restyle(ax: "Axes", earlier: int, label: str | None, color: Any) -> None:
    """Name and colour the lines that follow the first `earlier`."""
    lines = list(ax.lines)[earlier:]
    if color is not None:
        for line in lines:
            line.set_color(color)
    if label is not None and lines:
        lines[0].set_label(literal(label))
    if lines and (label is not None or ax.get_legend()):
        ax.legend()


def draw_band(ax: "Axes", band: Band) -> None:
    (x, y, label), (lower, upper) = band.curve, band.limits
    (line,) = ax.plot(x, y, label=literal(label))
    ax.fill_between(
        x, lower, upper, color=line.get_color(), alpha=0.2, linewidth=0, label=band.label
    )


def plain_log_ticks(ax: "Axes") -> None:
    """Over a short range, label 1, 2 and 5 plainly: matplotlib's own labels would overprint."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if 4 * low < high < 300 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
