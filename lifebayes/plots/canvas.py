"""The one place where matplotlib is imported."""

from typing import TYPE_CHECKING

from lifebayes.errors import LifeBayesError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MissingExtraError(LifeBayesError, ImportError):
    """An optional dependency is not installed."""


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


def plain_log_ticks(ax: "Axes") -> None:
    """Over a short range, label 1, 2 and 5 plainly: matplotlib's own labels would overprint."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if 4 * low < high < 300 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
