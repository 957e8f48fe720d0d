"""The results for a unit that can fail in several independent ways."""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, NoReturn, Self, cast

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lifebayes.analyses.modes import Unit
from lifebayes.data.cells import listing, plain
from lifebayes.errors import LifeBayesError
from lifebayes.fitted.base import Fit, about_mode
from lifebayes.fitted.bayes import PosteriorFit
from lifebayes.fitted.posteriors import product_fit, under_prior
from lifebayes.inference.posteriors.assignment import is_prior
from lifebayes.losses import Loss
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.results.base import Report, Results
from lifebayes.results.bayes import BayesResults
from lifebayes.results.by_mode import by_mode, checked_mode, with_joint_names
from lifebayes.results.mle import MLEResults, likelihood_ratio_test
from lifebayes.results.targets import BOOTSTRAP_REPS, Targets, along, times_of


class _OfOneMode:
    """To one mode, the units that failed by the others look like survivors. They are not."""

    def _refuse(self, call: str) -> NoReturn:
        raise LifeBayesError(
            f"One mode cannot tell which units are still running. Call {call} on the whole unit's"
            f" results; for this mode alone, on results.without(<the other modes>)."
        )

    def forecast(self, *args: Any, **kwargs: Any) -> NoReturn:
        self._refuse("forecast")

    def next_failures(self, *args: Any, **kwargs: Any) -> NoReturn:
        self._refuse("next_failures")


class ModeMLEResults(_OfOneMode, MLEResults):
    """One failure mode, by maximum likelihood."""


class ModeBayesResults(_OfOneMode, BayesResults):
    """One failure mode, by Bayes' rule."""

    _mle_results = ModeMLEResults


class ModesResults(Results):
    """The estimates for a unit that fails by whichever of its independent modes comes first.

    `fit` returns these when it is given `cause`. Reliabilities, lives and forecasts are those of
    the whole unit. The results also have all that `MLEResults` or `BayesResults` have.

    Examples:
        >>> import lifebayes as lb
        >>> modes = ["seal", "wear", "wear", "wear"]
        >>> res = lb.fit([2, 3, 7, 8], dist="exponential", cause=modes)
        >>> res.params.round(4).to_dict()
        {('seal', 'rate'): 0.05, ('wear', 'rate'): 0.15}
    """

    def __init__(
        self, unit: Unit, fit: Fit, causes: Mapping[Hashable, MLEResults | BayesResults]
    ) -> None:
        self._unit, self._causes = unit, dict(causes)
        self._present(fit, fit)  # a fit has a problem, which is all that results need of a model

    def _estimates(self) -> Array:
        """The modes' own results have given the warnings."""
        return np.concatenate([each.params for each in self._causes.values()])

    @property
    def causes(self) -> dict[Any, MLEResults | BayesResults]:
        """Each mode's own results: the life that a unit would have if it were the only one."""
        return dict(self._causes)

    @cached_property
    def model(self) -> dict[Any, Any]:
        """By mode, the `LifetimeModel` that was fitted."""
        return {mode: each.model for mode, each in self._causes.items()}

    def _each(self, answer: Callable[[Any], Any]) -> list[Any]:
        """An answer from each mode's results, whose warnings and errors name the mode."""
        answers = []
        for mode, each in self._causes.items():
            with about_mode(mode):
                answers.append(answer(each))
        return answers

    @property
    def _index(self) -> pd.Index:
        pairs = [(mode, name) for mode, each in self._causes.items() for name in each._index]
        return pd.MultiIndex.from_tuples(pairs, names=["mode", "parameter"])

    def __repr__(self) -> str:
        values = ", ".join(
            f"{mode}:{name}={value:.6g}" for (mode, name), value in self.params.items()
        )
        return f"<ModesResults {self._problem.model.name}: {values}>"

    @property
    def params(self) -> pd.Series:
        """The estimates, as a Series indexed by the mode and then by the parameter."""
        return self._series(self._values)

    @quiet
    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of `params`, which is 0 between different modes."""
        if not self._fit.independent:
            return pd.DataFrame(self._fit.covariance(), self._index, self._index)
        blocks = self._each(lambda each: each.cov_params())
        return pd.DataFrame(block_diag(*blocks), self._index, self._index)

    @property
    @quiet
    def bse(self) -> pd.Series:
        """Standard errors, or posterior standard deviations."""
        return self._series(np.concatenate(self._each(lambda each: each.bse)))

    @property
    def fixed(self) -> dict[Any, Any]:
        """By mode, the parameters that were held."""
        return {mode: each.fixed for mode, each in self._causes.items()}

    @property
    def llf(self) -> float:
        """The sum of the modes' log-likelihoods at their MLEs."""
        if not self._fit.independent:  # then each mode's likelihood is the whole one
            return next(iter(self._causes.values())).llf
        return float(sum(self._each(lambda each: each.llf)))

    @quiet
    def without(self, *modes: Any) -> Self:
        """Give the results for a unit from which some modes have been designed out.

        Args:
            *modes: The modes that no longer occur. The others stay as they were.

        Examples:
            >>> import lifebayes as lb
            >>> modes = ["seal", "wear", "wear", "wear"]
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential", cause=modes)
            >>> round(res.mean_life(), 4), round(res.without("wear").mean_life(), 4)
            (5.0, 20.0)
        """
        gone = [checked_mode(each, self._causes) for each in modes]
        if not (kept := {mode: each for mode, each in self._causes.items() if mode not in gone}):
            raise LifeBayesError(
                "With every mode designed out the unit would never fail, so there is nothing to"
                f" estimate. Keep at least one of {listing(self._causes, 50)}."
            )
        problem = self._unit.problem([str(mode) for mode in kept])
        return type(self)(self._unit, self._fit.restricted(problem), kept)

    def estimate(self, func: Callable[..., Any], loss: Loss | None = None) -> float:
        """Estimate any function of the modes' parameters.

        Args:
            func: A function that takes parameters by name, each as a dict by mode, such as `lambda
                shape: shape["wear"]`.
            loss: For a Bayes fit, a loss to use in place of the fit's own.
        """
        return super().estimate(self._of_all(func), loss)

    @quiet
    def _of_all(self, func: Callable[..., Any]) -> Callable[..., Any]:
        return with_joint_names(
            func, {mode: each._problem.model for mode, each in self._causes.items()}
        )

    @quiet
    def predict(
        self,
        t: Any = None,
        kind: str | Callable[..., Any] = "reliability",
        alpha: float = 0.05,
        method: str | None = None,
        *,
        cause: Any = None,
        at: Any = None,
        given: Any = None,
        side: str | None = None,
        loss: Loss | None = None,
        reps: int = BOOTSTRAP_REPS,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Estimate any quantity of the whole unit, with its standard error and its interval.

        Args:
            t: An age or a list of ages. For quantiles, it is the fractions failed.
            kind: As for a single fit, or "incidence" for the chance of having failed by the mode
                `cause` while all the modes are at work.
            alpha: One minus the level of the intervals, so 0.05 gives 95%.
            method: How the intervals are found, as in `conf_int`.
            cause: The mode whose incidence is wanted.
            at: In a regression, the covariates: a dict such as `{"voltage": 20}`, or a DataFrame
                with a row for each condition.
            given: An age that the unit has already survived, from which ages and lives are then
                counted.
            side: "lower" or "upper" asks for that bound alone, as in `conf_int`.
            loss: For a Bayes fit, a loss to use in place of the fit's own.
            reps: The number of simulated tests, where a bootstrap is used.
            seed: A whole number or a numpy Generator, which makes a bootstrap repeatable.

        Examples:
            >>> import lifebayes as lb
            >>> modes = ["seal", "wear", "wear", "wear"]
            >>> res = lb.fit([2, 3, 7, 8], dist="exponential", cause=modes)
            >>> table = res.predict(1000, "incidence", cause="wear")
            >>> table["estimate"].round(4).tolist()  # three failures of four
            [0.75]
        """
        if not (isinstance(kind, str) and kind == "incidence"):
            if cause is not None:
                raise LifeBayesError(
                    "cause= goes with kind='incidence'. For a mode as though it were the only one,"
                    f" use causes[{plain(cause)}].predict."
                )
            kind = self._of_all(kind) if callable(kind) else kind
            options = {"at": at, "given": given, "side": side, "loss": loss}
            return super().predict(t, kind, alpha, method, reps=reps, seed=seed, **options)
        if cause is None or t is None:
            raise LifeBayesError(
                "kind='incidence' needs the times t, and cause=, which is one of"
                f" {listing(self._causes, 50)}."
            )
        mode, times = str(checked_mode(cause, self._causes)), times_of(self._fit, t)
        targets, index = along(
            self._fit,
            pd.Index(times, name="t"),
            at,
            given,
            lambda quantities, some, age: quantities.incidence(mode, some, age),
        )
        return targets.table(targets.limits(alpha, method, reps, seed, side), index, loss)

    def _under(self, prior: Any) -> PosteriorFit:
        """The same modes under other priors. A Bayes fit keeps those that are not named."""
        names = {name for each in self._causes.values() for name in each._problem.model.links}
        bayes, parts = isinstance(self._fit, PosteriorFit), {}
        for mode, new in by_mode("prior", prior, list(self._causes), names, not bayes).items():
            own = self._causes[mode]._fit
            with about_mode(mode):
                kept = isinstance(own, PosteriorFit) and new is None
                parts[str(mode)] = cast(PosteriorFit, own) if kept else under_prior(own, new)
        problems = {mode: each.problem for mode, each in parts.items()}
        return product_fit(self._unit.of_blocks(problems), parts, self._fit.seed.given)

    @quiet
    def compare(self, *others: Any, t: Any = None, at: Any = None) -> pd.DataFrame:
        """Set estimators of the whole unit side by side.

        Args:
            *others: Further rows. Each is a loss, a prior or the result of another fit.
            t: Ages at which the reliability and the hazard are compared too.
            at: In a regression, the covariates of one condition, such as `{"voltage": 20}`.
        """
        fits = [self._under(k) if is_prior(k) or isinstance(k, Mapping) else k for k in others]
        return super().compare(*fits, t=t, at=at)

    @quiet
    def compare_lr_test(self, restricted: Results) -> tuple[float, float, int]:
        """Test a special case of this model by the likelihood ratio, over all the modes at once.

        Args:
            restricted: The maximum likelihood fit of the special case, with the same modes.

        Returns:
            The statistic, its p-value, and the degrees of freedom.
        """
        if (
            not isinstance(restricted, ModesResults)
            or restricted._causes.keys() != self._causes.keys()
        ):
            raise LifeBayesError(
                f"The restricted fit must have the same failure modes, {listing(self._causes, 50)}."
                " Fit it with the same cause=."
            )
        pairs = [(each, restricted._causes[mode]) for mode, each in self._causes.items()]
        return likelihood_ratio_test(pairs)

    def gof(self, reps: int = 1000, seed: Any = None) -> NoReturn:
        """Refuse, since each mode has its own family to test. Use `causes[mode].gof()`.

        Args:
            reps: Not used.
            seed: Not used.
        """
        raise LifeBayesError("Each mode has its own family to test. Use causes[mode].gof().")

    def _remarks(self, table: pd.DataFrame, method: str) -> list[str]:
        """What each mode's own summary would remark on, such as its prior."""
        notes, first = ["The modes are taken to be independent."], 0
        for mode, each in self._causes.items():
            rows = table.iloc[first : first + len(each._index)]
            notes += [f"Mode {plain(mode)}: {note}" for note in each._remarks(rows, method)]
            first += len(rows)
        return notes

    def _report(self, targets: Targets, table: pd.DataFrame) -> Report:
        """That of a single fit by the same estimator, which comes next among the bases."""
        report: Report = super()._report(targets, table)  # type: ignore[safe-super]
        counts = []
        for mode, each in self._causes.items():
            plural = "failure" if each.n_failures == 1 else "failures"
            counts.append(f"{mode} ({each._problem.model.title}, {each.n_failures:,} {plural})")
        facts = [("Modes", ", ".join(counts))]
        if gone := self._problem.left_out:
            facts.append(("Designed out", ", ".join(gone)))
        return report._replace(facts=facts + report.facts)
