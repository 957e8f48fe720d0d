"""The calls that estimate and predict. They need a `Fit`, and know nothing of its model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import tail_probability
from lifebayes.fitted.base import Fit
from lifebayes.losses import Loss
from lifebayes.numerics.arrays import quiet
from lifebayes.results.arguments import user_quantity
from lifebayes.results.targets import (
    BOOTSTRAP_REPS,
    curve,
    mean_lives,
    predicted,
    reported,
    several_conditions,
    times_of,
)


class Estimates(ABC):
    """`at` gives a unit's covariates, and `given` an age that it has survived.

    If `at` is a table of several rows, a float becomes a Series on its index, and a Series a
    DataFrame with a row for each.
    """

    _fit: Fit

    @property
    @abstractmethod
    def _index(self) -> pd.Index:
        """A label for each of the fit's free parameters."""

    @quiet
    def _along(self, kind: str, points: Any, loss: Loss | None, at: Any, given: Any = None) -> Any:
        targets, index = curve(self._fit, kind, points, at, given)
        values = targets.by_row(lambda quantity: self._fit.estimate(quantity, loss))
        if (conditions := several_conditions(self._fit, at)) is None:
            return pd.Series(values, index, name=kind) if np.ndim(points) else float(values[0])
        if not np.ndim(points):
            return pd.Series(values, conditions.index, name=kind)
        table = values.reshape(len(conditions), -1)
        return pd.DataFrame(table, conditions.index, index[: table.shape[1]].get_level_values(1))

    def reliability(
        self, t: Any, loss: Loss | None = None, *, at: Any = None, given: Any = None
    ) -> Any:
        """P(life > t): a float for one time, else a Series. `at` gives the covariates.

        For a unit that has survived to the age `given`, it is the chance of lasting a further t.
        """
        return self._along("reliability", t, loss, at, given)

    def hazard(self, t: Any, loss: Loss | None = None, *, at: Any = None) -> Any:
        """The failure rate at age t: a float for one time, else a Series."""
        return self._along("hazard", t, loss, at)

    def quantile(
        self, p: Any, loss: Loss | None = None, *, at: Any = None, given: Any = None
    ) -> Any:
        """The age by which a fraction p has failed: a float for one p, else a Series.

        For units that have survived to the age `given`, it is the further time.
        """
        return self._along("quantile", p, loss, at, given)

    @quiet
    def mean_life(self, loss: Loss | None = None, *, at: Any = None, given: Any = None) -> Any:
        """The mean life or, for a unit that has survived to the age `given`, what is left of it."""
        targets, rows = mean_lives(self._fit, at, given)
        values = targets.by_row(lambda quantity: self._fit.estimate(quantity, loss))
        return float(values[0]) if rows is None else pd.Series(values, rows, name="mean_life")

    @quiet
    def estimate(self, func: Callable[..., Any], loss: Loss | None = None) -> float:
        """Any function of the parameters, which it takes by name: `lambda shape: shape**2`."""
        quantity = user_quantity(func, self._fit.links, self._fit.plausible())
        return float(self._fit.estimate(quantity, loss)[0])

    @quiet
    def conf_int(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        *,
        side: str | None = None,
        reps: int = BOOTSTRAP_REPS,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Intervals for the parameters. `reps` and `seed` are for the bootstrap.

        MLE: "log" (the default), "wald", "profile", "exact", "bootstrap", "bootstrap-t" or
        "bootstrap-bc".
        Bayes: "equal-tailed" (the default) or "hpd".
        `side`, "lower" or "upper", asks for that bound alone at level 1 - alpha. The other limit
        is then the end of the range.
        """
        limits = reported(self._fit).limits(alpha, method, reps, seed, side)
        return pd.DataFrame(limits.T, self._index, ["lower", "upper"])

    @quiet
    def predict(
        self,
        t: Any = None,
        kind: str | Callable[..., Any] = "reliability",
        alpha: float = 0.05,
        method: str | None = None,
        *,
        at: Any = None,
        given: Any = None,
        side: str | None = None,
        loss: Loss | None = None,
        reps: int = BOOTSTRAP_REPS,
        seed: Any = None,
    ) -> pd.DataFrame:
        """The estimate, standard error and limits of any quantity.

        `kind` is "reliability", "failure" or "hazard" at the times `t`, or "quantile" at the
        fractions failed `t`. With no `t`, it is "mean_life" or a function, as in `estimate`.
        Times and lives are counted from the age `given`. `method` and `side` are as in `conf_int`.
        """
        targets, index = predicted(self._fit, kind, t, at, given)
        return targets.table(targets.limits(alpha, method, reps, seed, side), index, loss)

    @quiet
    def forecast(
        self, horizon: Any, alpha: float = 0.05, *, reps: int = BOOTSTRAP_REPS, seed: Any = None
    ) -> Any:
        """Failures in the coming period, among all survivors, each from its own age.

        One horizon gives a Series. Several give a DataFrame by horizon, each row counted from now.
        """
        horizons, columns = times_of(self._fit, horizon, "horizon"), ["expected", "lower", "upper"]
        counts = self._fit.forecast(horizons, tail_probability(alpha), reps, seed)
        if len(horizons) == 1:
            return pd.Series(counts[0], columns, name="failures")
        return pd.DataFrame(counts, pd.Index(horizons, name="horizon"), columns)
