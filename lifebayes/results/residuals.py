"""A fit's residuals, as a Series and as the points of their plot."""

import numpy as np
import pandas as pd

from lifebayes.analyses.residuals import exponential_sample, from_first_entry, row_residuals
from lifebayes.errors import LifeBayesError
from lifebayes.fitted.base import Fit
from lifebayes.numerics.arrays import Point
from lifebayes.plots.canvas import Curve
from lifebayes.results.captions import given_first_entry
from lifebayes.results.observations import positions


def _fitted_point(fit: Fit) -> Point:
    if fit.parts:
        raise LifeBayesError("Each mode has its own residuals. Ask causes[mode] for them.")
    fit.problem.check_alone("A residual")
    return fit.fitted_point()


def residual_series(fit: Fit, kind: str) -> pd.Series:
    values, table = row_residuals(fit.problem, _fitted_point(fit), kind), fit.problem.record.table
    assert table is not None
    return pd.Series(values, table.index, name=kind)


def residual_points(fit: Fit) -> Curve:
    """The failures' Cox-Snell residuals, against those residuals' own cumulative hazard."""
    exponential = exponential_sample(fit.problem, _fitted_point(fit))
    residuals, failed = positions(from_first_entry(exponential), fitted=lambda place: place)
    words = fit.problem.model.title, given_first_entry(fit.problem.record.sample)
    return Curve(residuals, -np.log1p(-failed), ", ".join(filter(None, words)))
