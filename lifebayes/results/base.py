"""What maximum likelihood and Bayes results have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lifebayes.analyses.prediction import Forecaster, Scenarios
from lifebayes.errors import (
    LifeBayesError,
    choice,
    collect_warnings,
    tail_probability,
    warn,
)
from lifebayes.inference.quantities import Quantities, Quantity
from lifebayes.losses import Loss
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.results.arguments import read_probabilities, read_times, user_quantity
from lifebayes.results.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lifebayes.model import LifetimeModel
    from lifebayes.results.mle import MLEResults


@lru_cache(maxsize=256)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """Building an index of strings takes a tenth of a small fit's time."""
    return pd.Index(names)


class Results(ABC):
    """Results pickle for passing between processes of one version; that is no storage format."""

    _INTERVALS: tuple[str, ...]

    def __init__(self, model: "LifetimeModel", seed: Any) -> None:
        self.model, self._seed = model, seed

    @abstractmethod
    def _estimate(self, quantity: Quantity, loss: Loss | None) -> float: ...

    @abstractmethod
    def _error(self, quantity: Quantity) -> float: ...

    @abstractmethod
    def _intervals(
        self, quantities: list[Quantity], alpha: float, method: str, reps: int, seed: Any
    ) -> Array: ...

    @abstractmethod
    def _middle(self, quantity: Quantity) -> float:
        """A central value that always exists: the MLE or the posterior median."""

    @abstractmethod
    def _mean(self, quantity: Quantity) -> float:
        """The MLE or the posterior mean."""

    @abstractmethod
    def _plausible(self) -> Point:
        """Parameter values at which a user's function is tried."""

    @abstractmethod
    def _scenarios(self, reps: int, seed: Any) -> Scenarios: ...

    @abstractmethod
    def _report(
        self, table: pd.DataFrame, alpha: float
    ) -> tuple[str, list[tuple[str, str]], pd.DataFrame, list[str]]:
        """A summary's kind of estimate, its further facts, its table as shown, and its notes."""

    @property
    @abstractmethod
    def _likelihood_fit(self) -> "MLEResults": ...

    @property
    @abstractmethod
    def params(self) -> pd.Series: ...

    @property
    @abstractmethod
    def llf(self) -> float: ...

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<{type(self).__name__} {self.model._law.name}: {values}>"

    @property
    def nobs(self) -> int:
        """Units on test."""
        return int(self.model.nobs)

    @property
    def n_failures(self) -> int:
        return int(self.model._record.sample.n_failures[0])

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that were held, with their values."""
        return dict(self.model._fixed)

    @property
    def aic(self) -> float:
        return 2 * len(self.model._names) - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.nobs)) * len(self.model._names) - 2 * self.llf

    @property
    def _index(self) -> pd.Index:
        return _index_of(self.model._names).view()

    def _series(self, values: Any) -> pd.Series:
        return pd.Series(np.array(values, dtype=float), self._index, copy=False)

    @cached_property
    def _parameters(self) -> list[Quantity]:
        return [Quantities(self.model._law).parameter(name) for name in self.model._names]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_parameters"}

    def _times(self, t: Any, name: str = "t") -> Array:
        return read_times(t, self.model._record.unit, name)

    def _curve(self, kind: str, given: Any, at: Any) -> tuple[list[Quantity], pd.Index]:
        make = getattr(
            self.model._quantities(at), choice("kind", kind, ("reliability", "hazard", "quantile"))
        )
        points = read_probabilities(given) if kind == "quantile" else self._times(given)
        return [make(float(point)) for point in points], pd.Index(
            points, name="p" if kind == "quantile" else "t"
        )

    def _targets(self, t: Any, at: Any) -> list[Quantity]:
        return self._parameters + (
            [] if t is None else self.model._quantities(at).curves(self._times(t))
        )

    @quiet
    def _along(self, kind: str, given: Any, loss: Loss | None, at: Any) -> Any:
        quantities, index = self._curve(kind, given, at)
        values = [self._estimate(quantity, loss) for quantity in quantities]
        return (
            values[0] if np.ndim(given) == 0 else pd.Series(values, index, name=kind, dtype=float)
        )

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
        return self._estimate(self.model._quantities(at).mean_life(), loss)

    @quiet
    def estimate(self, func: Callable[..., Any], loss: Loss | None = None) -> float:
        """Any function of the parameters, which it takes by name: `lambda shape: shape**2`."""
        return self._estimate(user_quantity(func, self.model._law, self._plausible()), loss)

    def _limits(
        self,
        quantities: list[Quantity],
        alpha: float,
        method: str | None,
        reps: int = 2000,
        seed: Any = None,
    ) -> Array:
        method = choice(
            "interval method", self._INTERVALS[0] if method is None else method, self._INTERVALS
        )
        seed = self._seed if seed is None else seed
        return self._intervals(quantities, tail_probability(alpha), method, reps, seed).reshape(
            -1, 2
        )

    @quiet
    def conf_int(
        self, alpha: float = 0.05, method: str | None = None, *, reps: int = 2000, seed: Any = None
    ) -> pd.DataFrame:
        """Intervals for the parameters. `reps` and `seed` are for the bootstrap.

        MLE: "log" (the default), "wald", "profile", "exact" or "bootstrap".
        Bayes: "equal-tailed" (the default) or "hpd".
        """
        return pd.DataFrame(
            self._limits(self._parameters, alpha, method, reps, seed),
            self._index,
            ["lower", "upper"],
        )

    def _table(self, quantities: list[Quantity], index: Any, limits: Array) -> pd.DataFrame:
        ranges = np.array([[each.link.low, each.link.high] for each in quantities]).reshape(-1, 2)
        limits = np.clip(limits, ranges[:, :1], ranges[:, 1:])
        columns = {
            "estimate": [self._estimate(each, None) for each in quantities],
            "se": [self._error(each) for each in quantities],
        }
        return pd.DataFrame(columns | {"lower": limits[:, 0], "upper": limits[:, 1]}, index)

    @quiet
    def predict(
        self,
        t: Any,
        kind: str = "reliability",
        alpha: float = 0.05,
        method: str | None = None,
        *,
        at: Any = None,
        reps: int = 2000,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Estimates, standard errors and intervals of "reliability", "hazard" or a "quantile"."""
        quantities, index = self._curve(kind, t, at)
        return self._table(quantities, index, self._limits(quantities, alpha, method, reps, seed))

    def _facts(self, at: Any) -> list[tuple[str, str]]:
        record = self.model._record
        sample = record.sample
        units = (
            f"{self.nobs:,} on test, {self.n_failures:,} failed, {sample.n_survivors[0]:,.0f}"
            " survived"
        )
        if sample.renewed:
            units = f"{self.nobs:,} on test and kept running, with {self.n_failures:,} failures"
        elif sample.intervals is not None:
            units = units.replace(
                " failed", f" failed ({sample.intervals.weight.sum():,.0f} not timed exactly)"
            )
        dropped = record.table.dropped if record.table else 0
        facts = {
            "Formula": record.formula,
            "Design": record.design._describe(sample),
            "Units": units,
            "Dropped": (
                f"{dropped:,} row{'s' * (dropped > 1)} with missing values" if dropped else None
            ),
            "Time unit": record.unit,
            "Held": (
                ", ".join(f"{name} = {value:.12g}" for name, value in self.fixed.items())
                or "nothing"
            ),
            "At": (
                ", ".join(
                    f"{name} = {np.ravel(at[name])[0]}" for name in self.model._covariates.frame
                )
                if at is not None and self.model._covariates
                else None
            ),
        }
        return [(name, str(value)) for name, value in facts.items() if value]

    @quiet
    def summary(self, alpha: float = 0.05, t: Any = None, *, at: Any = None) -> Summary:
        """The fit as a table; with `t`, reliability and hazard at those times too."""
        targets = self._targets(t, at)
        with collect_warnings() as cautions:
            table = self._table(
                targets, [each.name for each in targets], self._limits(targets, alpha, None)
            )
            kind, facts, shown, notes = self._report(table, alpha)
        for caution in dict.fromkeys(cautions):
            warn(caution)
        law = self.model._law
        family = law.title + f" ({law.name})" * (
            law.title.lower().replace("-", "").replace(" ", "_") != law.name.lower()
        )
        title = f"{kind}: {family}" + " accelerated failure time model" * bool(law.slopes)
        shown = shown.rename(
            columns={
                "lower": f"lower {100 * (1 - alpha):g}%",
                "upper": f"upper {100 * (1 - alpha):g}%",
            }
        )
        notes += ["Coefficients act on log time: a positive one lengthens life."] * bool(law.slopes)
        return Summary(
            title,
            self._facts(at if t is not None else None) + facts,
            [("", shown)],
            notes + list(dict.fromkeys(cautions)),
            table,
        )

    @quiet
    def compare(self, *others: Any, t: Any = None, at: Any = None) -> pd.DataFrame:
        """Estimators side by side. `others` (losses, priors, other results) add rows."""
        from lifebayes.results.comparison import compare

        return compare(self, others, t, at)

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
        from lifebayes.plots.fits import plot_fit

        return plot_fit(self, kind, ax, at, t, param, tail_probability(alpha))

    @quiet
    def gof(self, reps: int = 1000, seed: Any = None) -> pd.DataFrame:
        """Goodness of fit of the family at its MLE, with parametric bootstrap p-values."""
        return self._likelihood_fit._goodness(reps, self._seed if seed is None else seed)

    def _forecaster(self, reps: int, seed: Any) -> Forecaster:
        sample = self.model._record.sample
        if not sample.n_survivors.any():
            raise LifeBayesError(
                "Every unit has failed, so there is nothing to predict. For a new unit, use"
                " quantile or reliability."
            )
        return Forecaster(sample, self._scenarios(reps, self._seed if seed is None else seed))

    @quiet
    def next_failures(
        self, k: int = 1, alpha: float = 0.05, *, reps: int = 2000, seed: Any = None
    ) -> pd.DataFrame:
        """The time on test of the next k failures, among the units running at the stop."""
        alpha = tail_probability(alpha)
        times = self._forecaster(reps, seed).next_failures(
            k, np.array([0.5, alpha / 2, 1 - alpha / 2])
        )
        return pd.DataFrame(
            times, pd.RangeIndex(1, len(times) + 1, name="failure"), ["median", "lower", "upper"]
        )

    @quiet
    def forecast(
        self, horizon: Any, alpha: float = 0.05, *, reps: int = 2000, seed: Any = None
    ) -> pd.Series:
        """Failures in the coming period, among all survivors, each from its own age."""
        period, alpha = self._times(horizon, "horizon"), tail_probability(alpha)
        if len(period) != 1:
            raise LifeBayesError(
                "horizon is the length of one period. Call forecast once for each."
            )
        counts = self._forecaster(reps, seed).failures_within(float(period[0]), alpha)
        stands = self.model._record.sample.survivors
        if self.model._record.sample.renewed:
            # This count has no upper bound, so an average over scenarios could be wild or infinite.
            stop = float(stands.time[0, 0])
            increase = self.model._quantities(None).cumulative_between(stop, stop + period[0])
            counts[0] = self.nobs * self._mean(increase) if period[0] else 0.0
        return pd.Series(counts, ["expected", "lower", "upper"], name="failures")
