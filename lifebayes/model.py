"""LifetimeModel: data, a family and what is held, as a statsmodels likelihood model."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from lifebayes.censoring.record import Record, read_record
from lifebayes.data.cells import refuse_rows
from lifebayes.errors import LifeBayesError, NoEstimateError, warn
from lifebayes.families.accelerated import Accelerated
from lifebayes.families.distribution import Distribution
from lifebayes.families.holding import held_values, name_list
from lifebayes.families.registry import coordinates, find_law
from lifebayes.inference.intervals import hazard_direction
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.mle import Maximum
from lifebayes.inference.quantities import Quantities
from lifebayes.inference.survey import Survey
from lifebayes.numerics.arrays import LOG_ZERO, Array, quiet
from lifebayes.numerics.stencil import STEP, differentiate, read_stencil, stencil
from lifebayes.results.mle import ONE_SIDED_ONLY, MLEResults


class LifetimeModel(GenericLikelihoodModel):  # type: ignore[misc]
    """The likelihood of a life test. The arguments are those of `fit`.

    Parameter vectors hold the free parameters on their natural scales, in the order of
    `exog_names`. `nobs` counts units, and `loglikeobs` has one entry for each row of `endog`.
    """

    @quiet
    def __init__(
        self,
        source: Any = None,
        /,
        data: Any = None,
        *,
        dist: Any,
        censoring: Any = None,
        fixed: Mapping[str, float] | None = None,
        free: str | Iterable[str] | None = None,
        weights: Any = None,
        unit: str | None = None,
        missing: str = "raise",
    ) -> None:
        law = find_law(dist)
        record = (
            source
            if isinstance(source, Record)
            else read_record(source, data, censoring, weights, unit, missing)
        )
        self._record, self._dist, self._asked = record, dist, (fixed, free)
        self._covariates = record.table.covariates if record.table else None
        if self._covariates is not None:
            free = [name for name in name_list(free, "free") if name != law.scale]
            law = Accelerated(law, self._covariates.names, self._covariates.intercept)
        self._law, self._fixed = law, held_values(law, fixed, free)
        self._likelihood = Likelihood(law, record.sample, coordinates(law, self._fixed))
        self._names = self._likelihood.names
        self._refuse_impossible_zero()
        self._warn_of_default_scale(fixed or {})

        groups = record.sample.groups + [record.sample.tally] * (record.sample.tally is not None)
        super().__init__(
            np.concatenate([rows.time[:, 0] for rows in groups if rows]),
            extra_params_names=list(self._names),
        )
        if self._covariates is not None:
            slopes = np.concatenate(
                [rows.covariates for rows in groups if rows and rows.covariates is not None]
            )
            self.exog = np.hstack([np.ones((len(slopes), int(law.scale is not None))), slopes])
        self.data.ynames = "time"
        self.nobs = int(record.sample.n_units[0])
        self.df_model, self.df_resid = len(law.slopes), self.nobs - len(self._names)
        self.k_extra = len(self._names) - self.df_model

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, **options: Any
    ) -> "LifetimeModel":
        """The same as `LifetimeModel(formula, data, ...)`: no row is dropped unasked."""
        return cls(formula, data if subset is None else data.loc[subset], **options)

    def _refuse_impossible_zero(self) -> None:
        table = self._record.table
        if table is None or not (zero := table.exact & (table.lower == 0)).any():
            return
        u = self._likelihood.point([np.array([-0.7, 0.3, 1.1])] * len(self._names))
        if not (np.abs(self._law.log_hazard(np.array(LOG_ZERO), u)) < 1e6).all():
            refuse_rows(
                zero,
                table.index,
                f"There is a failure at time 0 in {{row}}, where the {self._law.title} density is"
                " zero or infinite. If it failed before some first reading, give it as"
                " left-censored; if it was dead on arrival, leave it out.",
            )

    def _warn_of_default_scale(self, fixed: Mapping[str, float]) -> None:
        if "scale" in self._law.held and "scale" in self._fixed and "scale" not in fixed:
            outline = Survey(self._likelihood).outline
            middle, last = float(np.exp(outline.middle[0])), float(np.exp(outline.last[0]))
            if middle > 50 or last < 0.01:
                warn(
                    f"{self._law.name} holds scale at 1, which is implausible for times near"
                    f' {middle:.3g}. Pass free="scale" to estimate it, or fixed={{"scale": ...}} to'
                    " choose it."
                )

    def _why_no_estimate(self, reason: str) -> str:
        """A reason, with what the data add to it."""
        table = self._record.table
        if (
            table
            and table.covariates
            and (levels := table.covariates.without_failures(table.failed))
        ):
            return (
                f"{reason}. No unit failed at {' or '.join(levels)}: merge or drop that level, or"
                " give its coefficient a proper prior"
            )
        return reason

    def _no_maximum(self, maximum: Maximum) -> NoEstimateError:
        sample, law = self._record.sample, self._law
        if sample.n_failures[0] == 0:
            shapes = [name for name in self._names if name != law.scale and name not in law.slopes]
            known = "fixed={" + ", ".join(f"{name!r}: ..." for name in shapes) + "}"
            if not shapes or law.scale not in self._names:
                known = "dist='weibull', fixed={'shape': ...}, where shape 1 is the exponential"
            return NoEstimateError(
                "There is no finite MLE: with no failures, the likelihood rises for ever as life"
                f" lengthens. A proper prior (prior=Gamma(...)) or a known shape ({known}) still"
                " works: predict(t) then gives a lower bound on reliability."
            )
        if sample.tally is not None and len(self._names) > 1:
            return NoEstimateError(
                f"There is no MLE: a count alone cannot tell {' from '.join(self._names)}. Give the"
                " failure times, or use fixed=."
            )
        mend = (
            "Fit the limiting family, hold"
            if "limit" in (reason := maximum.why_none()) and "fixed lifetime" not in reason
            else "Hold"
        )
        freeing = ' Freeing the scale (free="scale") may also help.' * (
            "scale" in law.held and "scale" in self._fixed
        )
        return NoEstimateError(
            f"There is no finite MLE: {self._why_no_estimate(reason)}. {mend} a parameter with"
            f" fixed=, or use proper priors.{freeing}"
        )

    @quiet
    def fit(
        self, start_params: ArrayLike | None = None, *args: Any, seed: Any = None, **options: Any
    ) -> MLEResults:
        """The MLE, or a NoEstimateError that says why there is none.

        `start_params` adds a starting point. statsmodels' options for its optimisers are accepted
        and have no effect, since the maximum is always found to full precision.
        """
        if unknown := set(options) - {
            "method",
            "maxiter",
            "full_output",
            "disp",
            "retall",
            "callback",
        }:
            raise LifeBayesError(f"LifetimeModel.fit does not take {', '.join(sorted(unknown))}.")
        maximum = Maximum(
            self._likelihood, None if start_params is None else self._coordinates(start_params)
        )
        if not maximum.found[0]:
            known_shape = (
                self._asked[0]
                and self._names == (self._law.scale,)
                and hazard_direction(self._likelihood)
            )
            if not (known_shape and self._record.sample.n_failures[0] == 0):
                raise self._no_maximum(maximum)
            warn(ONE_SIDED_ONLY)
        return MLEResults(self, maximum, seed)

    def _coordinates(self, params: ArrayLike) -> Array:
        if isinstance(params, pd.Series) and set(params.index) == set(self._names):
            params = params[list(self._names)]
        values = np.asarray(params, dtype=float).ravel()
        if len(values) != len(self._names):
            raise LifeBayesError(
                f"Give {len(self._names)} values, for {', '.join(self._names)}; not {len(values)}."
            )
        return np.array(
            [
                self._law.links[name].inverse(value)
                for name, value in zip(self._names, values, strict=True)
            ]
        )[:, None]

    def _differentiate(self, params: ArrayLike) -> tuple[Array, Array, Array]:
        """Coordinates, stencil axes, and d parameter / d coordinate."""
        u, survey = self._coordinates(params), Survey(self._likelihood)
        point = self._likelihood.point(u)
        metric = survey.metric(point, np.atleast_1d(survey.time_unit(point)), self._names)
        return u, STEP * metric, self._law.value_slopes(point, self._names)

    @quiet
    def loglike(self, params: ArrayLike) -> float:
        return float(
            np.fmax(self._likelihood(self._likelihood.point(self._coordinates(params))), -np.inf)[0]
        )

    @quiet
    def loglikeobs(self, params: ArrayLike) -> Array:
        return self._likelihood.by_row(self._likelihood.point(self._coordinates(params)))[:, 0]

    def nloglikeobs(self, params: ArrayLike) -> Array:
        return -self.loglikeobs(params)

    @quiet
    def score_obs(self, params: ArrayLike) -> Array:
        u, axes, slopes = self._differentiate(params)
        offsets = stencil(len(u))[0]
        values = self._likelihood.by_row(
            self._likelihood.point((u + axes[0] @ offsets)[..., None])
        )[..., 0]
        return np.asarray(read_stencil(values.T, len(u)).gradient @ np.linalg.inv(axes[0]) / slopes)

    def score(self, params: ArrayLike) -> Array:
        return np.asarray(self.score_obs(params).sum(axis=0))

    @quiet
    def hessian(self, params: ArrayLike) -> Array:
        u, axes, slopes = self._differentiate(params)
        _, gradient, hessian = differentiate(
            lambda each: self._likelihood(self._likelihood.point(each)), u, axes
        )
        back = np.linalg.inv(axes[0])
        links = [self._law.links[name] for name in self._names]
        bends = np.array(
            [
                (link.log_slope(at + 1e-5) - link.log_slope(at - 1e-5)) / 2e-5
                for link, at in zip(links, u[:, 0], strict=True)
            ]
        )
        return np.asarray(
            (back.T @ hessian[0] @ back - np.diag(gradient[0] @ back * bends))
            / np.outer(slopes, slopes)
        )

    def information(self, params: ArrayLike) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)

    @quiet
    def predict(self, params: ArrayLike, t: ArrayLike, at: Any = None) -> Any:
        """Reliability at times t, for given parameters."""
        point = self._likelihood.point(self._coordinates(params)[:, 0])
        return Distribution(self._law, point).sf(
            np.asarray(t, dtype=float) / np.exp(self._quantities(at).offset(point))
        )

    def _quantities(self, at: Any) -> Quantities:
        if self._covariates is None:
            if at is not None:
                raise LifeBayesError("at= gives covariates, and this model has none.")
            return Quantities(self._law)
        return Quantities(self._law, self._covariates.row(at))
