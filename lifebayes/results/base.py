"""What maximum likelihood and Bayes results have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from lifebayes.analyses.goodness import STATISTICS
from lifebayes.errors import LifeBayesError, collect_warnings, tail_probability, warn
from lifebayes.fitted.base import Fit
from lifebayes.fitted.bayes import likelihood_fit
from lifebayes.losses import Loss
from lifebayes.numerics.arrays import quiet
from lifebayes.problem import Problem
from lifebayes.results.arguments import user_quantity
from lifebayes.results.charts import plot_fit
from lifebayes.results.comparison import compare
from lifebayes.results.summary import Summary
from lifebayes.results.targets import BOOTSTRAP_REPS, curve, reported, times_of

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
    notes: list[str]


@lru_cache(maxsize=256)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """Building an index of strings takes a tenth of a small fit's time."""
    return pd.Index(names)


class Results(ABC):
    """Results pickle for passing between processes of one version; that is no storage format."""

    _fit: Fit

    def __init__(self, model: Model) -> None:
        self._model, self._problem = model, model.problem

    @cached_property
    def model(self) -> Any:
        """The `LifetimeModel`."""
        return self._model.model if isinstance(self._model, DeferredModel) else self._model

    @abstractmethod
    def _report(self, table: pd.DataFrame) -> Report: ...

    @property
    @abstractmethod
    def params(self) -> pd.Series: ...

    @property
    @abstractmethod
    def llf(self) -> float: ...

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<{type(self).__name__} {self._problem.law.name}: {values}>"

    @property
    def nobs(self) -> int:
        """Units on test."""
        return self._problem.n_units

    @property
    def n_failures(self) -> int:
        return self._problem.n_failures

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that were held, with their values."""
        return dict(self._problem.fixed)

    @property
    def aic(self) -> float:
        return 2 * len(self._problem.names) - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.nobs)) * len(self._problem.names) - 2 * self.llf

    @property
    def _index(self) -> pd.Index:
        return _index_of(self._problem.names).view()

    def _series(self, values: Any) -> pd.Series:
        return pd.Series(np.array(values, dtype=float), self._index, copy=False)

    @quiet
    def _along(self, kind: str, given: Any, loss: Loss | None, at: Any) -> Any:
        targets, index = curve(self._fit, kind, given, at)
        values = targets.by_row(lambda quantity: self._fit.estimate(quantity, loss))
        return float(values[0]) if np.ndim(given) == 0 else pd.Series(values, index, name=kind)

    def reliability(self, t: Any, loss: Loss | None = None, *, at: Any = None) -> Any:
        """P(life > t): a float for one time, else a Series. `at` gives the covariates."""
        return self._along("reliability", t, loss, at)

    def hazard(self, t: Any, loss: Loss | None = None, *, at: Any = None) -> Any:
        """The failure rate at age t: a float for one time, else a Series."""
        return self._along("hazard", t, loss, at)

    def quantile(self, p: Any, loss: Loss | None = None, *, at: Any = None) -> Any:
        """The age by which a fraction p has failed: a float for one p, else a Series."""
        return self._along("quantile", p, loss, at)

    @quiet
    def mean_life(self, loss: Loss | None = None, *, at: Any = None) -> float:
        return float(self._fit.estimate(self._problem.quantities(at).mean_life(), loss)[0])

    @quiet
    def estimate(self, func: Callable[..., Any], loss: Loss | None = None) -> float:
        """Any function of the parameters, which it takes by name: `lambda shape: shape**2`."""
        quantity = user_quantity(func, self._problem.law, self._fit.plausible())
        return float(self._fit.estimate(quantity, loss)[0])

    @quiet
    def conf_int(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        *,
        reps: int = BOOTSTRAP_REPS,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Intervals for the parameters. `reps` and `seed` are for the bootstrap.

        MLE: "log" (the default), "wald", "profile", "exact" or "bootstrap".
        Bayes: "equal-tailed" (the default) or "hpd".
        """
        limits = reported(self._fit).limits(alpha, method, reps, seed)
        return pd.DataFrame(limits.T, self._index, ["lower", "upper"])

    @quiet
    def predict(
        self,
        t: Any,
        kind: str = "reliability",
        alpha: float = 0.05,
        method: str | None = None,
        *,
        at: Any = None,
        reps: int = BOOTSTRAP_REPS,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Estimates, standard errors and intervals of "reliability", "hazard" or a "quantile"."""
        targets, index = curve(self._fit, kind, t, at)
        return targets.table(targets.limits(alpha, method, reps, seed), index)

    @quiet
    def summary(self, alpha: float = 0.05, t: Any = None, *, at: Any = None) -> Summary:
        """The fit as a table; with `t`, reliability and hazard at those times too."""
        targets = reported(self._fit, t, at)
        with collect_warnings() as cautions:
            table = targets.table(targets.limits(alpha), targets.names)
            kind, facts, shown, notes = self._report(table)
        for caution in dict.fromkeys(cautions):
            warn(caution)
        law = self._problem.law
        title = f"{kind}: {law.title}"
        if law.title.lower().replace("-", "").replace(" ", "_") != law.name.lower():
            title += f" ({law.name})"
        if law.slopes:
            title += " accelerated failure time model"
            notes.append("Coefficients act on log time: a positive one lengthens life.")
        level = f"{100 * (1 - alpha):g}%"
        return Summary(
            title,
            _facts(self._problem, at if t is not None else None) + facts,
            [("", shown.rename(columns={"lower": f"lower {level}", "upper": f"upper {level}"}))],
            notes + list(dict.fromkeys(cautions)),
            table,
        )

    @quiet
    def compare(self, *others: Any, t: Any = None, at: Any = None) -> pd.DataFrame:
        """Estimators side by side. `others` (losses, priors, other results) add rows."""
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
        param: str | None = None,
        alpha: float = 0.05,
    ) -> "Axes":
        """Draw "reliability", "hazard" or "probability"; `t` is the last time, or the times.

        A Bayes fit also draws "posterior", "trace", "autocorrelation" and "sensitivity". These
        show the parameter `param` (by default the first) or, given `t`, R(t).
        """
        return plot_fit(self._fit, kind, ax, at, t, param, tail_probability(alpha))

    @quiet
    def gof(self, reps: int = 1000, seed: Any = None) -> pd.DataFrame:
        """Goodness of fit of the family at its MLE, with parametric bootstrap p-values."""
        statistic, pvalue = likelihood_fit(self._fit).goodness(reps, seed)
        return pd.DataFrame({"statistic": statistic, "pvalue": pvalue}, list(STATISTICS))

    @quiet
    def next_failures(
        self, k: int = 1, alpha: float = 0.05, *, reps: int = BOOTSTRAP_REPS, seed: Any = None
    ) -> pd.DataFrame:
        """The time on test of the next k failures, among the units running at the stop."""
        times = self._fit.next_failures(k, tail_probability(alpha), reps, seed)
        return pd.DataFrame(
            times, pd.RangeIndex(1, len(times) + 1, name="failure"), ["median", "lower", "upper"]
        )

    @quiet
    def forecast(
        self, horizon: Any, alpha: float = 0.05, *, reps: int = BOOTSTRAP_REPS, seed: Any = None
    ) -> pd.Series:
        """Failures in the coming period, among all survivors, each from its own age."""
        period, alpha = times_of(self._fit, horizon, "horizon"), tail_probability(alpha)
        if len(period) != 1:
            raise LifeBayesError(
                "horizon is the length of one period. Call forecast once for each."
            )
        counts = self._fit.forecast(period, alpha, reps, seed)[0]
        return pd.Series(counts, ["expected", "lower", "upper"], name="failures")


def _facts(problem: Problem, at: Any) -> list[tuple[str, str]]:
    """What a summary says of the data and the model."""
    record, sample = problem.record, problem.record.sample
    on_test, failed = f"{problem.n_units:,} on test", f"{problem.n_failures:,}"
    if sample.renewed:
        units = f"{on_test} and kept running, with {failed} failures"
    else:
        units = f"{on_test}, {failed} failed"
        if sample.intervals is not None:
            units += f" ({sample.intervals.weight.sum():,.0f} not timed exactly)"
        units += f", {sample.n_survivors[0]:,.0f} survived"
    facts = {"Formula": record.formula, "Design": record.design._describe(sample), "Units": units}
    if record.table and (dropped := record.table.dropped):
        facts["Dropped"] = f"{dropped:,} {'rows' if dropped > 1 else 'row'} with missing values"
    facts["Time unit"] = record.unit
    held = ", ".join(f"{name} = {value:.12g}" for name, value in problem.fixed.items())
    facts["Held"] = held or "nothing"
    if at is not None and problem.covariates:
        names = problem.covariates.frame
        facts["At"] = ", ".join(f"{name} = {np.ravel(at[name])[0]}" for name in names)
    return [(name, str(value)) for name, value in facts.items() if value]
