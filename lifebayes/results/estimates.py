"""The calls that estimate and predict. They need a `Fit`, and know nothing of its model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.fitted.base import Fit
from lifebayes.losses import Loss
from lifebayes.numerics.arrays import quiet
from lifebayes.results.arguments import user_quantity
from lifebayes.results.sizes import check_horizons
from lifebayes.results.targets import (
    BOOTSTRAP_REPS,
    curve,
    interval_for,
    mean_lives,
    predicted,
    reported,
    several_conditions,
    times_of,
)


class Estimates(ABC):
    """What can be estimated from any fit."""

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
        """Estimate the reliability R(t), which is the chance of surviving past the age t.

        Args:
            t: An age, or a list of ages.
            loss: For a Bayes fit, a loss to use in place of the fit's own.
            at: In a regression, the covariates: a dict such as `{"voltage": 20}`, or a DataFrame
                with a row for each condition.
            given: An age that the unit has already survived. The answer is then the chance that it
                lasts a further t.

        Returns:
            A float for one age, and a Series for several. If `at` has several rows, the float
            becomes a Series on its index, and the Series becomes a DataFrame with a row for each.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> round(res.reliability(5), 4)  # exp(-0.2 × 5)
            0.3679
        """
        return self._along("reliability", t, loss, at, given)

    def hazard(self, t: Any, loss: Loss | None = None, *, at: Any = None) -> Any:
        """Estimate the hazard h(t), which is the failure rate among units of age t.

        Args:
            t: An age, or a list of ages.
            loss: For a Bayes fit, a loss to use in place of the fit's own.
            at: In a regression, the covariates: a dict such as `{"voltage": 20}`, or a DataFrame
                with a row for each condition.

        Returns:
            The same shapes as from `reliability`.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> round(res.hazard(5), 4)
            0.2
        """
        return self._along("hazard", t, loss, at)

    def quantile(
        self, p: Any, loss: Loss | None = None, *, at: Any = None, given: Any = None
    ) -> Any:
        """Estimate the age by which a fraction p of units has failed. The B10 life is p = 0.1.

        Args:
            p: A fraction between 0 and 1, or a list of them.
            loss: For a Bayes fit, a loss to use in place of the fit's own.
            at: In a regression, the covariates: a dict such as `{"voltage": 20}`, or a DataFrame
                with a row for each condition.
            given: An age that the units have already survived. The answer is then the further time
                in which a fraction p of them fails.

        Returns:
            The same shapes as from `reliability`.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> round(res.quantile(0.5), 4)  # log(2) / 0.2
            3.4657
        """
        return self._along("quantile", p, loss, at, given)

    @quiet
    def mean_life(self, loss: Loss | None = None, *, at: Any = None, given: Any = None) -> Any:
        """Estimate the mean life, which is also called the mean time to failure.

        Args:
            loss: For a Bayes fit, a loss to use in place of the fit's own.
            at: In a regression, the covariates: a dict such as `{"voltage": 20}`, or a DataFrame
                with a row for each condition.
            given: An age that the unit has already survived. The answer is then the mean of the
                life that is left.

        Returns:
            A float, or a Series if `at` has several rows. If the mean is infinite, it is NaN and a
            warning says so.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> round(res.mean_life(), 4)
            5.0
        """
        targets, rows = mean_lives(self._fit, at, given)
        values = targets.by_row(lambda quantity: self._fit.estimate(quantity, loss))
        return float(values[0]) if rows is None else pd.Series(values, rows, name="mean_life")

    @quiet
    def estimate(self, func: Callable[..., Any], loss: Loss | None = None) -> float:
        """Estimate any function of the parameters. For its interval, use `predict(kind=func)`.

        Args:
            func: A function that takes parameters by name. Write `lambda **p:` to get them all as a
                dict, which also reaches names such as "log(voltage)".
            loss: For a Bayes fit, a loss to use in place of the fit's own.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> round(res.estimate(lambda rate: 1 / rate**2), 4)  # the variance of life
            25.0
        """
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
        """Give confidence intervals for the parameters or, for a Bayes fit, credible intervals.

        Args:
            alpha: One minus the level of the intervals, so 0.05 gives 95%.
            method: For an MLE, "log" (the default, a Wald interval on the unconstrained scale),
                "wald", "profile", "exact", "bootstrap", "bootstrap-t" or "bootstrap-bc". For a
                Bayes fit, "equal-tailed" (the default) or "hpd".
            side: "lower" or "upper" asks for that bound alone, at level 1 - alpha. The other limit
                is then the end of the parameter's range.
            reps: The number of simulated tests, where a bootstrap is used.
            seed: A whole number or a numpy Generator, which makes a bootstrap repeatable.

        Returns:
            A DataFrame with a row for each free parameter, and the columns `lower` and `upper`.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> res.conf_int(method="exact").round(4)  # chi-squared on 8 degrees, over 40
                   lower   upper
            rate  0.0545  0.4384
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
        """Estimate any quantity, together with its standard error and its interval.

        Args:
            t: An age or a list of ages. For quantiles, it is the fractions failed.
            kind: "reliability", "failure", "hazard" or "quantile". With no `t`, it is "mean_life",
                a function of the parameters as in `estimate`, or the name of a parameter that has
                ancillary covariates.
            alpha: One minus the level of the intervals, so 0.05 gives 95%.
            method: How the intervals are found, as in `conf_int`.
            at: In a regression, the covariates: a dict such as `{"voltage": 20}`, or a DataFrame
                with a row for each condition.
            given: An age that the unit has already survived, from which ages and lives are then
                counted.
            side: "lower" or "upper" asks for that bound alone, as in `conf_int`.
            loss: For a Bayes fit, a loss to use in place of the fit's own.
            reps: The number of simulated tests, where a bootstrap is used.
            seed: A whole number or a numpy Generator, which makes a bootstrap repeatable.

        Returns:
            A DataFrame with the columns `estimate`, `se`, `lower` and `upper`, indexed by t. If
            `at` has several rows, it is indexed by the row and then by t.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential")
            >>> res.predict(kind="mean_life").round(2)
                       estimate   se  lower  upper
            mean life       5.0  2.5   1.88  13.32
        """
        targets, index = predicted(self._fit, kind, t, at, given)
        return targets.table(targets.limits(alpha, method, reps, seed, side), index, loss)

    @quiet
    def forecast(
        self,
        horizon: Any,
        alpha: float = 0.05,
        *,
        side: str | None = None,
        reps: int = BOOTSTRAP_REPS,
        seed: Any = None,
    ) -> Any:
        """Predict how many of the surviving units will fail in a coming period.

        Each unit goes on from its own age. The limits allow both for chance and for the uncertainty
        of the fit.

        Args:
            horizon: The length of the period, or a list of lengths that all begin now.
            alpha: One minus the level of the prediction limits.
            side: "lower" or "upper" asks for that bound alone, at level 1 - alpha. The other limit
                is then 0, or the most that could fail.
            reps: For an MLE, the number of simulated tests by which its uncertainty is measured.
            seed: A whole number or a numpy Generator, which makes a bootstrap repeatable.

        Returns:
            A Series of `expected`, `lower` and `upper`. Several horizons give a DataFrame with a
            row for each.

        Examples:
            >>> import lifebayes as lb
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential", censoring=lb.TypeII(n=9))
            >>> round(float(res.forecast(15, seed=1)["expected"]), 3)  # 5 × (1 - exp(-1))
            3.161
        """
        horizons, columns = times_of(self._fit, horizon, "horizon"), ["expected", "lower", "upper"]
        check_horizons(self._fit, len(horizons))
        counts = self._fit.forecast(
            horizons, interval_for(self._fit, alpha, None, reps, seed, side)
        )
        if len(horizons) == 1:
            return pd.Series(counts[0], columns, name="failures")
        return pd.DataFrame(counts, pd.Index(horizons, name="horizon"), columns)
