"""A study's estimators across its schemes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lifebayes.plots.canvas import Style, axes, literal, new_label
from lifebayes.plots.legend import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_study(
    values: pd.DataFrame, errors: pd.DataFrame | None, label: str, ax: "Axes | None"
) -> "Axes":
    ax = axes(Style(ax))
    places, count = np.arange(len(values)), len(values.columns)
    for i, name in enumerate(values.columns):
        bars = None if errors is None else 2 * errors[name].to_numpy()
        ax.errorbar(
            values[name].to_numpy(),
            places + 0.5 * (i - (count - 1) / 2) / count,
            xerr=bars,
            fmt="osD^v"[i % 5],
            label=new_label(ax, str(name)),
        )
    ax.set_yticks(places, [literal(scheme) for scheme in values.index])
    ax.set_ylim(len(values) - 0.5, -0.5)
    ax.set_xlabel(literal(label if errors is None else f"{label} (± 2 Monte Carlo errors)"))
    ax.grid(axis="x", alpha=0.3)
    add_legend(ax)
    return ax
