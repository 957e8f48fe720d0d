"""What maximum likelihood and Bayes results have in common."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from lifebayes.analyses.goodness import STATISTICS
from lifebayes.analyses.upcoming import upcoming
from lifebayes.errors import collect_warnings, tail_probability, warn
from lifebayes.fitted.base import Fit
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.problem import Problem
from lifebayes.results.captions import given_first_entry
from lifebayes.results.charts import curves_to_draw, plot_fit
from lifebayes.results.comparison import compare
from lifebayes.results.description import coefficient_notes, data_facts, model_title
from lifebayes.results.estimates import Estimates
from lifebayes.results.regression import ratio_table
from lifebayes.results.residuals import residual_series
from lifebayes.results.summary import Summary, interval_note, with_level
from lifebayes.results.targets import BOOTSTRAP_REPS, Targets, reported

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Model(Protocol):
    """What results need of a `LifetimeModel`."""

    problem: Problem


@dataclass
class DeferredModel:
    """A model that is built when asked for: statsmodels' constructor is slow beside a small fit."""

    problem: Problem
    build: Callable[[Problem], Model]

    @cached_property
    def model(self) -> Model:
        return self.build(self.problem)


class Report(NamedTuple):
    """The parts of a summary that depend on the kind of estimate."""

    kind: str
    facts: list[tuple[str, str]]
    table: pd.DataFrame
    has_intervals: bool = True


@lru_cache(maxsize=256)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """Building an index of strings takes a tenth of a small fit's time."""
    return pd.Index(names)


class Results(Estimates):
    """Results pickle for passing between processes of one version; that is no storage format."""

    def _present(self, model: Model, fit: Fit) -> None:
        """Become the results of a fit. Every constructor ends here."""
        self._model, self._problem, self._fit = model, fit.problem, fit
        self._values = self._estimates()

    @classmethod
    def _of(cls, model: Model, fit: Fit) -> Self:
        """The results of a fit that has already been made."""
        results = cls.__new__(cls)
        results._present(model, fit)
        return results

    @abstractmethod
    def _estimates(self) -> Array:
        """The values of `params`, with any warnings about them."""

    @cached_property
    def model(self) -> Any:
        """The `LifetimeModel` that was fitted."""
        return self._model.model if isinstance(self._model, DeferredModel) else self._model

    @abstractmethod
    def _report(self, targets: Targets, table: pd.DataFrame) -> Report:
        """`table` has a row for each target, and may gain columns."""

    @abstractmethod
    def _remarks(self, table: pd.DataFrame, method: str) -> list[str]:
        """Notes on such a table, whose intervals are by this method."""

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates of the free parameters, as a Series."""

    @property
    @abstractmethod
    def llf(self) -> float:
        """The log-likelihood at the MLE."""

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<{type(self).__name__} {self._problem.model.name}: {values}>"

    def _repr_html_(self) -> str:
        with collect_warnings():  # the summary prints them as its notes
            return self.summary().as_html()

    @property
    def nobs(self) -> int:
        """The number of units on test, with the survivors. Each (start, stop] row counts as one."""
        return self._problem.n_units

    @property
    def n_failures(self) -> int:
        """The number of units that failed."""
        return self._problem.n_failures

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that were held, with their values."""
        return dict(self._problem.fixed)

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2k - 2 `llf` for k free parameters. Lower is better."""
        return 2 * len(self._problem.likelihood.names) - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, k log(`nobs`) - 2 `llf`. Lower is better."""
        return float(np.log(self.nobs)) * len(self._problem.likelihood.names) - 2 * self.llf

    @property
    def _index(self) -> pd.Index:
        return _index_of(self._problem.names).view()

    def _series(self, values: Any) -> pd.Series:
        return pd.Series(np.array(values, dtype=float), self._index, copy=False)

    @quiet
    def summary(
        self,
        alpha: float = 0.05,
        t: Any = None,
        *,
        at: Any = None,
        method: str | None = None,
        side: str | None = None,
        reps: int = BOOTSTRAP_REPS,
        seed: Any = None,
    ) -> Summary:
        """Describe the data, the model and the estimates in one report.

        Args:
            alpha: One minus the level of the intervals, so 0.05 gives 95%.
            t: Ages at which the reliability and the hazard are reported too.
            at: In a regression, the covariates of one condition, such as `{"voltage": 20}`.
            method: How the intervals are found, as in `conf_int`.
            side: "lower" or "upper" asks for that bound alone, as in `conf_int`.
            reps: The number of simulated tests, where a bootstrap is used.
            seed: A whole number or a numpy Generator, which makes a bootstrap repeatable.

        Returns:
            A summary that prints as text and shows as HTML in a notebook. It also has `as_latex()`,
            `as_markdown()`, `as_html()` and `to_frame()`.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> res.summary(t=5).to_frame()["estimate"].round(4).to_dict()
            {'rate': 0.2, 'R(5)': 0.3679, 'h(5)': 0.2}
        """
        targets = reported(self._fit, t, at)
        with collect_warnings() as cautions:
            table = targets.table(targets.limits(alpha, method, reps, seed, side), targets.names)
            method = method or self._fit.interval_methods[0]
            kind, facts, shown, has_intervals = self._report(targets, table)
            notes = [interval_note(method, side)] if has_intervals else []
            notes += self._remarks(table, method)
        for caution in dict.fromkeys(cautions):
            warn(caution)
        model = self._problem.model
        notes += coefficient_notes(model)
        return Summary(
            f"{kind}: {model_title(model)}",
            data_facts(self._problem, at if t is not None else None) + facts,
            [("", with_level(shown, alpha, side))],
            notes + list(dict.fromkeys(cautions)),
            table,
        )

    @quiet
    def compare(self, *others: Any, t: Any = None, at: Any = None) -> pd.DataFrame:
        """Set estimators side by side, beginning with the MLE and this fit's own.

        Args:
            *others: Further rows. Each is a loss, a prior, the result of another fit, or "mps".
            t: Ages at which the reliability and the hazard are compared too.
            at: In a regression, the covariates of one condition, such as `{"voltage": 20}`.

        Returns:
            A DataFrame with a row for each estimator and a column for each quantity.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential", prior=lb.Gamma(2, 5))
            >>> res.compare()["rate"].round(4).to_dict()
            {'MLE': 0.2, 'SquaredError()': 0.24}
        """
        fits = [other._fit if isinstance(other, Results) else other for other in others]
        return compare(self._fit, fits, t, at)

    @quiet
    def plot(
        self,
        kind: str = "reliability",
        ax: "Axes | None" = None,
        *,
        at: Any = None,
        t: Any = None,
        param: str | tuple[str, str] | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        color: Any = None,
    ) -> "Axes":
        """Draw the fit, which needs the extra `lifebayes[plot]`.

        After late entry, a curve and the data beside it are both conditional on survival to the
        first entry, which the legend gives.

        Args:
            kind: "reliability", "hazard", "probability", "residuals", or "contour" for the joint
                region of two parameters. A Bayes fit also draws "posterior", "trace",
                "autocorrelation" and "sensitivity".
            ax: The matplotlib Axes to draw on. By default a new figure is made.
            at: In a regression, the covariates. A DataFrame of several rows gives a reliability or
                hazard curve for each.
            t: For a curve, the last age or a list of ages. For the plots of a posterior, an age
                whose reliability is shown in place of a parameter.
            param: The parameter to show or, for a contour, a pair. The default is the first.
            alpha: One minus the level of the band or the region.
            label: The fit's name in the legend.
            color: Any colour that matplotlib knows.

        Returns:
            The Axes.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> res.plot("probability").get_ylabel()
            'fraction failed'
        """
        alpha = tail_probability(alpha)
        for row, name in curves_to_draw(self._fit, kind, at, label):
            ax = plot_fit(self._fit, kind, ax, row, t, param, alpha, label=name, color=color)
        assert ax is not None
        return ax

    @quiet
    def ratios(
        self, kind: str = "time", alpha: float = 0.05, method: str | None = None
    ) -> pd.DataFrame:
        """Give the factor by which one unit of each covariate multiplies the life or the hazard.

        Args:
            kind: "time" for time ratios, or "hazard" for hazard ratios. The second needs a family
                whose hazards are proportional, such as the Weibull.
            alpha: One minus the level of the intervals, so 0.05 gives 95%.
            method: How the intervals are found, as in `conf_int`.

        Returns:
            A DataFrame with a row for each coefficient, and `estimate`, `lower` and `upper`.

        Examples:
            >>> import lifebayes as lb
            >>> data = {"hours": [1, 3, 5, 7], "coated": [0, 0, 1, 1]}
            >>> res = lb.fit("hours ~ coated", data, dist="exponential")
            >>> res.ratios()["estimate"].round(4).to_dict()  # mean lives of 6 and 2
            {'coated': 3.0}
        """
        return ratio_table(self._fit, kind, alpha, method)

    @quiet
    def residuals(self, kind: str = "cox-snell") -> pd.Series:
        """Compute a residual for each row of the data.

        Args:
            kind: "cox-snell" is the fitted cumulative hazard at the row's time. "martingale" is the
                status less that. "deviance" is as in R's survreg, and is positive for a unit that
                outlived its fit.

        Returns:
            A Series on the index of the data.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> res.residuals().round(4).tolist()  # 0.2 × each time
            [0.4, 0.6, 1.4, 1.6]
        """
        return residual_series(self._fit, kind)

    @quiet
    def gof(self, reps: int = 1000, seed: Any = None) -> pd.DataFrame:
        """Test how well the family fits at its MLE, with p-values from a parametric bootstrap.

        After late entry, the data and the fit are both conditional on survival to the first entry.
        In a regression, each unit's is the first among those with its covariates. After a gap in
        which no unit is watched, the data's estimate resumes from the fit.

        Args:
            reps: The number of simulated tests.
            seed: A whole number or a numpy Generator, which makes a bootstrap repeatable.

        Returns:
            A DataFrame of `statistic` and `pvalue` for the Kolmogorov-Smirnov (KS), Cramér-von
            Mises (CvM) and Anderson-Darling (AD) tests. A small p-value speaks against the family.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> round(float(res.gof(seed=1).loc["KS", "statistic"]), 4)  # 1 - exp(-0.4)
            0.3297
        """
        statistic, pvalue = self._fit.likelihood_fit.goodness(reps, seed)
        table = pd.DataFrame({"statistic": statistic, "pvalue": pvalue}, list(STATISTICS))
        return table.rename_axis(columns=given_first_entry(self._problem.record.sample))

    @quiet
    def next_failures(
        self,
        k: int = 1,
        alpha: float = 0.05,
        *,
        stage: int | None = None,
        new: int | None = None,
        at: Any = None,
        reps: int = BOOTSTRAP_REPS,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Predict when the next failures will come, among the units running when the test stopped.

        Args:
            k: The number of failures to predict.
            alpha: One minus the level of the prediction limits.
            stage: Predict instead among the units that were withdrawn at this stage of a
                progressive test, counted from 1.
            new: Predict instead among this many new units.
            at: In a regression, the covariates of the new units.
            reps: For an MLE, the number of simulated tests by which its uncertainty is measured.
            seed: A whole number or a numpy Generator, which makes a bootstrap repeatable.

        Returns:
            A DataFrame with a row for each failure, which gives its `median` time on test and the
            `lower` and `upper` limits.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential", prior=lb.Gamma(2, 5))
            >>> round(float(res.next_failures(new=1).loc[1, "median"]), 2)  # 25 (2^(1/6) - 1)
            3.06
        """
        wanted = upcoming(self._fit.problem, k, stage, new, at)
        times = self._fit.next_failures(wanted, tail_probability(alpha), reps, seed)
        return pd.DataFrame(
            times, pd.RangeIndex(1, len(times) + 1, name="failure"), ["median", "lower", "upper"]
        )
