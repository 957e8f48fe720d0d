"""The results of maximum likelihood."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lifebayes.analyses.bootstrap import bootstrap_point
from lifebayes.analyses.confidence import MLE_INTERVALS, confidence_limits
from lifebayes.analyses.goodness import STATISTICS, goodness_of_fit
from lifebayes.analyses.prediction import Scenarios, bootstrap_scenarios
from lifebayes.errors import LifeBayesError, NoEstimateError, generator, warn
from lifebayes.inference.intervals import one_sided_bounds, standard_error
from lifebayes.inference.mle import Maximum
from lifebayes.inference.quantities import Quantity
from lifebayes.losses import Loss
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.results.base import Results
from lifebayes.results.summary import figure

if TYPE_CHECKING:
    from lifebayes.model import LifetimeModel

ONE_SIDED_ONLY = (
    "With no failures there is no finite MLE, so the estimates are NaN. predict and conf_int give "
    "one-sided bounds."
)


class MLEResults(Results):
    """Maximum likelihood estimates, with errors from the observed information."""

    _INTERVALS = MLE_INTERVALS

    def __init__(self, model: "LifetimeModel", maximum: Maximum, seed: Any) -> None:
        super().__init__(model, seed)
        self._maximum = maximum
        law, point = model._law, maximum.point
        self._values = np.concatenate([law.links[name].value(point[name]) for name in model._names])
        self._slopes = law.value_slopes(point, model._names)
        if maximum.found[0] and not (np.isfinite(self._values) & (self._slopes > 0)).all():
            warn(
                "An estimate is beyond the range of floating point, and is shown as 0 or inf. "
                "Reliabilities, hazards and quantiles are unaffected."
            )

    @property
    def _likelihood_fit(self) -> "MLEResults":
        return self

    @property
    def params(self) -> pd.Series:
        return self._series(self._values)

    @property
    @quiet
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._series(self._slopes * np.sqrt(self._maximum.peak.covariance[0].diagonal()))

    @quiet
    def cov_params(self) -> pd.DataFrame:
        """The inverse of the observed information."""
        return pd.DataFrame(
            self._maximum.peak.covariance[0] * np.outer(self._slopes, self._slopes),
            self._index,
            self._index,
        )

    @property
    def llf(self) -> float:
        """The maximum log-likelihood, without the combinatorial constant."""
        return float(self._maximum.peak.value[0]) if self._maximum.found[0] else np.nan

    def _estimate(self, quantity: Quantity, loss: Loss | None) -> float:
        if loss is not None:
            raise LifeBayesError(
                "A loss needs a prior, and this is a maximum likelihood fit. Fit with prior= to"
                f" use {loss!r}."
            )
        value = float(self._maximum.value(quantity)[0])
        if not self._maximum.found[0]:
            warn(ONE_SIDED_ONLY)
        elif not np.isfinite(value):
            warn(
                f"The fitted {quantity.name} is infinite, so its estimate is NaN. Quantiles and"
                " reliabilities always exist."
            )
        return value if np.isfinite(value) else np.nan

    def _error(self, quantity: Quantity) -> float:
        return float(standard_error(self._maximum, quantity)[0])

    def _intervals(
        self, quantities: list[Quantity], alpha: float, method: str, reps: int, seed: Any
    ) -> Array:
        if not self._maximum.found[0]:
            if method not in ("log", "exact"):
                raise NoEstimateError(
                    f"With no failures there is no {method} interval. Leave method out, for the"
                    " one-sided bound."
                )
            return np.array([one_sided_bounds(self._maximum, each, alpha) for each in quantities])
        return np.array(
            confidence_limits(
                self._maximum,
                self.model._record.design,
                quantities,
                alpha,
                method,
                reps,
                generator(seed),
            )
        )

    def _middle(self, quantity: Quantity) -> float:
        return float(self._with_estimate().value(quantity)[0])

    def _mean(self, quantity: Quantity) -> float:
        return self._estimate(quantity, None)

    def _plausible(self) -> Point:
        return self._maximum.point

    def _with_estimate(self) -> Maximum:
        if not self._maximum.found[0]:
            raise NoEstimateError(
                "With no failures there is no fitted distribution to simulate from. Use a proper"
                " prior."
            )
        return self._maximum

    def _scenarios(self, reps: int, seed: Any) -> Scenarios:
        maximum = self._with_estimate()
        return bootstrap_scenarios(
            maximum, bootstrap_point(maximum, self.model._record.design, reps, generator(seed))
        )

    def _goodness(self, reps: int, seed: Any) -> pd.DataFrame:
        record = self.model._record
        statistic, pvalue = goodness_of_fit(
            self._with_estimate(), record.sample, record.design, reps, generator(seed)
        )
        return pd.DataFrame({"statistic": statistic, "pvalue": pvalue}, list(STATISTICS))

    def _report(
        self, table: pd.DataFrame, alpha: float
    ) -> tuple[str, list[tuple[str, str]], pd.DataFrame, list[str]]:
        shown = table.rename(columns={"se": "std err"})
        if not self._maximum.found[0]:
            return (
                "Maximum likelihood",
                [("Method", "one-sided bounds for a test with no failures")],
                shown,
                [],
            )
        facts = [
            ("Method", "maximum likelihood (Newton), observed information"),
            ("Numerical error", f"below {max(self._maximum.numerical_error(), 1e-8):.0e} relative"),
            (
                "Log-likelihood",
                f"{figure(self.llf, 7)}   (AIC {figure(self.aic)}, BIC {figure(self.bic)})",
            ),
        ]
        if slopes := self.model._law.slopes:
            pvalues = 2 * ndtr(-np.abs(table["estimate"] / table["se"]))
            table["pvalue"] = pvalues.where(table.index.isin(slopes))
            shown["p-value"] = [
                figure(p, 3) if name in slopes else "" for name, p in pvalues.items()
            ]
        return (
            "Maximum likelihood",
            facts,
            shown,
            ["Intervals: Wald on the unconstrained (log) scale."],
        )
