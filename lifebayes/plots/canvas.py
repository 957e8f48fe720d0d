"""The one place where matplotlib is imported."""

from typing import TYPE_CHECKING

from lifebayes.errors import LifeBayesError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MissingExtraError(LifeBayesError, ImportError):
    """An optional dependency is not installed."""


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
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
