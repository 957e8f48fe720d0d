"""The results of maximum likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from lifebayes.analyses.nesting import degrees_of_freedom
from lifebayes.errors import LifeBayesError, NoEstimateError, warn
from lifebayes.fitted.mle import MaximumFit
from lifebayes.fitted.sandwich import SandwichFit, warn_of_independence
from lifebayes.fitted.spacings import SpacingsFit
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.results.base import Model, Report, Results
from lifebayes.results.regression import wald
from lifebayes.results.summary import figure
from lifebayes.results.targets import Targets

_SAME_HEIGHT = 1e-9  # relative: a likelihood-ratio statistic may be this far below 0 by rounding


class MLEResults(Results):
    """Maximum likelihood estimates, as `fit` returns them when it is given no prior.

    The attributes are named as in statsmodels. Standard errors come from the observed information,
    unless `cov_type` asked for a sandwich. Users never call this constructor.

    Examples:
        >>> import lifebayes as lb
        >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
        >>> isinstance(res, lb.MLEResults)
        True
        >>> res.params.round(4).to_dict(), res.bse.round(4).to_dict()
        ({'rate': 0.2}, {'rate': 0.1})
    """

    _fit: MaximumFit
    _solution = MaximumFit
    _kind, _method = "Maximum likelihood", "maximum likelihood (Newton), observed information"

    def __init__(self, model: Model, maximum: Maximum, seed: Any) -> None:
        self._present(model, self._solution(model.problem, maximum, seed))

    @property
    def _slopes(self) -> Array:
        return self._problem.model.value_slopes(self._fit.maximum.point, self._problem.names)

    def _estimates(self) -> Array:
        links, point = self._problem.model.links, self._fit.maximum.point
        values = np.concatenate([links[name].value(point[name]) for name in self._problem.names])
        if self._fit.found and not (np.isfinite(values) & (self._slopes > 0)).all():
            warn(
                "An estimate is beyond the range of floating point, and is shown as 0 or inf. "
                "Reliabilities, hazards and quantiles are unaffected."
            )
        return values

    @property
    def params(self) -> pd.Series:
        """The maximum likelihood estimates of the free parameters, as a Series."""
        return self._series(self._values)

    @property
    @quiet
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        variances = self._fit.coordinate_covariance().diagonal()
        return self._series(self._slopes * np.sqrt(variances))

    @quiet
    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of `params`: the inverse of the information, or the sandwich."""
        return pd.DataFrame(self._fit.covariance(), self._index, self._index)

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimate, without the combinatorial constant."""
        return self._fit.log_likelihood

    @property
    @quiet
    def tvalues(self) -> pd.Series:
        """`params / bse`. For a parameter that cannot be 0, such as a shape, use `t_test`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, for the hypothesis that a parameter is 0, from the normal distribution."""
        return self._series(2 * ndtr(-np.abs(self.tvalues)))

    @property
    def df_model(self) -> int:
        """The coefficients that were estimated, apart from the intercept."""
        return len(set(self._problem.model.coefficients) & set(self._problem.names))

    @property
    def df_resid(self) -> int:
        """The units on test, less the free parameters."""
        return self.nobs - len(self._problem.names)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool = False) -> Any:
        """Test each of some linear hypotheses by Wald's method, as in statsmodels.

        Args:
            r_matrix: Equations in the parameters' names, separated by commas, or a matrix with a
                column for each parameter.
            cov_p: A covariance matrix to use in place of the fit's own.
            use_t: Whether to use Student's t distribution in place of the normal.

        Returns:
            statsmodels' `ContrastResults`.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> round(res.t_test("rate = 0.5").tvalue.item(), 3)  # (0.2 - 0.5) / 0.1
            -3.0
        """
        options = {"r_matrix": r_matrix, "cov_p": cov_p, "use_t": use_t}
        return self._wald("t_test", options)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, *, use_f: bool = False, scalar: bool = True
    ) -> Any:
        """Test some linear hypotheses jointly by Wald's method, as in statsmodels.

        Args:
            r_matrix: Equations in the parameters' names, separated by commas, or a matrix with a
                column for each parameter.
            cov_p: A covariance matrix to use in place of the fit's own.
            use_f: Whether to use the F distribution in place of the chi-squared.
            scalar: Whether the statistic is a number, and not an array of one number.

        Returns:
            statsmodels' `ContrastResults`.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> round(float(res.wald_test("rate = 0.5").statistic), 3)
            9.0
        """
        options = {"r_matrix": r_matrix, "cov_p": cov_p, "use_f": use_f, "scalar": scalar}
        return self._wald("wald_test", options)

    def _wald(self, test: str, options: dict[str, Any]) -> Any:
        return wald(test, self.model, self.params, self.cov_params(), **options)

    @quiet
    def compare_lr_test(self, restricted: "MLEResults") -> tuple[float, float, int]:
        """Test a special case of this model by the likelihood ratio, as in statsmodels.

        Fits of different data are refused, and so are formulas that are not nested.

        Args:
            restricted: The maximum likelihood fit of the special case.

        Returns:
            The statistic, its p-value, and the degrees of freedom.

        Examples:
            >>> import lifebayes as lb
            >>> fluid = lb.datasets.load_insulating_fluid()
            >>> res = lb.fit("time ~ log(voltage)", fluid, dist="weibull")
            >>> simpler = lb.fit("time ~ log(voltage)", fluid, dist="exponential")
            >>> [round(each, 3) for each in res.compare_lr_test(simpler)]
            [2.556, 0.11, 1]
        """
        return likelihood_ratio_test([(self, restricted)])

    @property
    def _tested(self) -> tuple[str, ...]:
        """The parameters whose p-values a summary shows."""
        return self._problem.model.coefficients

    def _report(self, targets: Targets, table: pd.DataFrame) -> Report:
        kind, shown = self._kind, table.rename(columns={"se": "std err"})
        if not self._fit.found:
            method = "one-sided bounds for a test with no failures"
            return Report(kind, [("Method", method)], shown, has_intervals=False)
        error = max(self._fit.maximum.numerical_error(), 1e-8)
        facts = [
            ("Method", self._method),
            ("Numerical error", f"below {error:.0e} relative"),
            (
                "Log-likelihood",
                f"{figure(self.llf, 7)}   (AIC {figure(self.aic)}, BIC {figure(self.bic)})",
            ),
        ]
        if slopes := self._tested:
            pvalues = 2 * ndtr(-np.abs(table["estimate"] / table["se"]))
            table["pvalue"] = pvalues.where(table.index.isin(slopes))
            shown["p-value"] = [
                figure(p, 3) if name in slopes else "" for name, p in pvalues.items()
            ]
        return Report(kind, facts, shown)

    def _remarks(self, table: pd.DataFrame, method: str) -> list[str]:
        maximum = self._fit.maximum
        if not maximum.kinks or maximum.at_wall[0] or method not in ("log", "wald"):
            return []
        return [
            "With a threshold, Wald limits are too narrow unless failures are many. Use"
            " method='profile', or a Bayes fit."
        ]


class RobustResults(MLEResults):
    """Maximum likelihood estimates, with sandwich errors."""

    def __init__(self, model: Model, maximum: Maximum, seed: Any, clusters: Array | None) -> None:
        super().__init__(model, maximum, seed)
        self._fit = fit = SandwichFit(self._problem, maximum, seed, clusters)
        self._method = f"maximum likelihood (Newton), sandwich errors over {fit.source}"


class MPSResults(MLEResults):
    """Maximum product of spacings estimates, with errors from the curvature of its logarithm."""

    _solution = SpacingsFit
    _kind = "Maximum product of spacings"
    _method = "product of spacings (Newton), which also stands for the likelihood in intervals"


def likelihood_ratio_test(pairs: Sequence[tuple[Any, Any]]) -> tuple[float, float, int]:
    """From the full and the restricted results of each independent part, such as a failure mode."""
    for each in (results for pair in pairs for results in pair):
        if not isinstance(each, MLEResults) or isinstance(each, MPSResults) or each._fit.parts:
            raise LifeBayesError(
                "A likelihood-ratio test compares two maximum likelihood fits, not"
                f" {type(each).__name__}. Fit both with no prior or method, and with the same"
                " cause."
            )
        each._problem.check_alone("A likelihood-ratio test by mode")
        if not each._fit.found:
            raise NoEstimateError("With no failures there is no MLE, and so no test.")
    if any(isinstance(full, RobustResults) for full, _ in pairs):
        warn_of_independence("A likelihood-ratio test, unlike wald_test,")
    degrees = degrees_of_freedom(
        [(full._problem, less._problem, less._fit.maximum.point) for full, less in pairs]
    )
    if any(less.llf - full.llf > _SAME_HEIGHT * (1 + abs(full.llf)) for full, less in pairs):
        raise LifeBayesError(
            "The restricted fit has the higher likelihood, so the models are not nested."
            " Compare them by aic."
        )
    statistic = max(2 * sum(full.llf - less.llf for full, less in pairs), 0.0)
    return statistic, float(chdtrc(degrees, statistic)), degrees
