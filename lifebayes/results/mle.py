"""The results of maximum likelihood."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lifebayes.errors import warn
from lifebayes.families.wrapped import THRESHOLD
from lifebayes.fitted.mle import MaximumFit
from lifebayes.fitted.spacings import SpacingsFit
from lifebayes.inference.mle import Maximum
from lifebayes.numerics.arrays import quiet
from lifebayes.results.base import Model, Report, Results
from lifebayes.results.summary import figure
from lifebayes.results.targets import Targets


class MLEResults(Results):
    """Maximum likelihood estimates, with errors from the observed information."""

    _fit: MaximumFit
    _solution = MaximumFit
    _kind, _method = "Maximum likelihood", "maximum likelihood (Newton), observed information"

    def __init__(self, model: Model, maximum: Maximum, seed: Any) -> None:
        super().__init__(model)
        self._fit = self._solution(self._problem, maximum, seed)
        law, names, point = self._problem.law, self._problem.names, maximum.point
        self._values = np.concatenate([law.links[name].value(point[name]) for name in names])
        self._slopes = law.value_slopes(point, names)
        if self._fit.found and not (np.isfinite(self._values) & (self._slopes > 0)).all():
            warn(
                "An estimate is beyond the range of floating point, and is shown as 0 or inf. "
                "Reliabilities, hazards and quantiles are unaffected."
            )

    @property
    def params(self) -> pd.Series:
        return self._series(self._values)

    @property
    @quiet
    def bse(self) -> pd.Series:
        """Standard errors."""
        variances = self._fit.maximum.peak.covariance[0].diagonal()
        return self._series(self._slopes * np.sqrt(variances))

    @quiet
    def cov_params(self) -> pd.DataFrame:
        """The inverse of the observed information."""
        matrix = self._fit.maximum.peak.covariance[0] * np.outer(self._slopes, self._slopes)
        return pd.DataFrame(matrix, self._index, self._index)

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimate, without the combinatorial constant."""
        return self._fit.log_likelihood

    def _report(self, targets: Targets, table: pd.DataFrame, intervals: str) -> Report:
        kind, shown = self._kind, table.rename(columns={"se": "std err"})
        if not self._fit.found:
            method = "one-sided bounds for a test with no failures"
            return Report(kind, [("Method", method)], shown, [])
        error = max(self._fit.maximum.numerical_error(), 1e-8)
        facts = [
            ("Method", self._method),
            ("Numerical error", f"below {error:.0e} relative"),
            (
                "Log-likelihood",
                f"{figure(self.llf, 7)}   (AIC {figure(self.aic)}, BIC {figure(self.bic)})",
            ),
        ]
        if slopes := self._problem.law.slopes:
            pvalues = 2 * ndtr(-np.abs(table["estimate"] / table["se"]))
            table["pvalue"] = pvalues.where(table.index.isin(slopes))
            shown["p-value"] = [
                figure(p, 3) if name in slopes else "" for name, p in pvalues.items()
            ]
        notes = [intervals]
        threshold = THRESHOLD in self._problem.law.added and THRESHOLD in self._problem.names
        if threshold and "Wald" in intervals and not self._fit.maximum.at_first_failure[0]:
            notes.append(
                "With a threshold, Wald limits are too narrow unless failures are many. Use"
                " method='profile', or a Bayes fit."
            )
        return Report(kind, facts, shown, notes)


class MPSResults(MLEResults):
    """Maximum product of spacings estimates, with errors from the curvature of its logarithm."""

    _solution = SpacingsFit
    _kind = "Maximum product of spacings"
    _method = "product of spacings (Newton), which also stands for the likelihood in intervals"
