"""LifetimeModel: a problem, in the form of a statsmodels likelihood model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from lifebayes.analyses.modes import ModeRecord
from lifebayes.censoring.progressive import Progressive
from lifebayes.censoring.record import read_record
from lifebayes.censoring.rowwise import row_wise
from lifebayes.data.frames import as_frame, flat_series
from lifebayes.errors import DataError, LifeBayesError, choice, generator
from lifebayes.families.distribution import Distribution
from lifebayes.families.registry import find_law
from lifebayes.fitted.mle import find_maximum
from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.assignment import is_prior
from lifebayes.inference.posteriors.build import METHODS
from lifebayes.losses import Loss
from lifebayes.models.regression.formulas import check_ancillary
from lifebayes.models.regression.model import slopes_of
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.numerics.stencil import STEP, differentiate, value_and_gradient
from lifebayes.problem import Problem, pose
from lifebayes.results.mle import MLEResults
from lifebayes.results.modes import ModeMLEResults

# statsmodels' optimisers and scipy's, and their options that steer a search but not its answer.
_OPTIMISERS = (
    *("auto", "mle", "newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping"),
    *("minimize", "nelder-mead", "l-bfgs-b", "newton-cg", "slsqp", "tnc", "cobyla", "cobyqa"),
    *("dogleg", "trust-constr", "trust-ncg", "trust-exact", "trust-krylov", "brent", "bounded"),
    *("golden", "brute", "differential-evolution", "dual-annealing", "shgo", "direct", "fmin"),
    *("ml", "newton-raphson", "simplex", "lbfgsb", "l-bfgs", "bhhh", "irls"),
)
_SEARCH_OPTIONS = {
    *("maxiter", "full_output", "disp", "callback", "retall", "skip_hessian", "warn_convergence"),
    *("tol", "gtol", "xtol", "ftol", "pgtol", "avextol", "maxfun", "norm", "epsilon", "m", "factr"),
    *("approx_grad", "ridge_factor", "fhess_p", "start_direc", "iprint", "maxls", "min_method"),
    *("niter", "niter_success", "T", "stepsize", "interval", "minimizer", "loglike_and_score"),
    *("xatol", "fatol", "maxfev", "maxcor", "eps"),
}
_DEFAULTS = {"prior": None, "loss": None, "cov_type": "nonrobust", "cov_kwds": None, "fargs": ()}


def _is_bayesian(argument: Any) -> bool:
    if isinstance(argument, Mapping):
        return any(map(is_prior, argument.values()))
    if isinstance(argument, str):
        return argument.lower() in METHODS and argument.lower() != "auto"
    return isinstance(argument, Loss) or is_prior(argument)


def _check_options(positional: tuple[Any, ...], options: dict[str, Any]) -> None:
    """Accept what only steers an optimiser. Refuse what would change the answer if heeded."""
    if any(map(_is_bayesian, [*positional, *options.values()])):
        raise LifeBayesError(
            "LifetimeModel.fit gives the MLE, and takes no prior, loss or method of computing a"
            " posterior. For Bayes estimates, call lifebayes.fit with the model's arguments and"
            " prior=."
        )
    method = options.pop("method", positional[1] if len(positional) > 1 else None)
    if method is not None and not callable(method):  # scipy takes a minimiser of the user's own
        name = str(method).lower().removeprefix("fmin_").replace("_", "-")
        choice("optimiser", name, _OPTIMISERS)
    for name, value in options.items():
        if name not in _SEARCH_OPTIONS and repr(value) != repr(_DEFAULTS.get(name)):
            mend = " Pass cov_type and groups to lifebayes.fit." if name.startswith("cov_") else ""
            raise LifeBayesError(f"LifetimeModel.fit does not take {name}.{mend}")


def _places(subset: Any, frame: pd.DataFrame) -> Array:
    """The positions of the rows that `frame.loc[subset]` has."""
    places = pd.Series(np.arange(len(frame)), frame.index)
    try:
        return np.atleast_1d(places.loc[subset(frame) if callable(subset) else subset])
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as cause:
        raise DataError(
            "subset must be labels of the data's rows, or have a truth value for each row:"
            f" {str(cause).rstrip('.')}."
        ) from cause


def _of_subset(values: Any, frame: pd.DataFrame, places: Array) -> Any:
    """Values for all the rows, cut down to the subset's. Others are left to be checked as usual."""
    if isinstance(values, pd.Series):
        return values.iloc[places] if values.index.equals(frame.index) else values
    if values is None or isinstance(values, str):
        return values
    column = flat_series(values, "weights")
    return (column.iloc[places] if len(column) == len(frame) != len(places) else column).array


class LifetimeModel(GenericLikelihoodModel):  # type: ignore[misc]
    """The likelihood of a life test, as a statsmodels `GenericLikelihoodModel`.

    A vector of parameters holds the free ones on their own scales, in the order of `exog_names`.
    `nobs` counts units. `endog`, `exog`, `loglikeobs` and `score_obs` have the data's rows in
    order, and then one row for each group of units that only the scheme implies.

    Args:
        source: The failure times; or a DataFrame with a `time` column and, if needed, `event`,
            `count` and `removed`; or a formula such as "Surv(hours, status) ~ log(voltage)". A
            formula is run as code, so never take one from a source that you do not trust.
        data: The DataFrame that a formula reads.
        dist: The family: a name such as "weibull", a `Family`, a `Cure` or a `Threshold`, or a
            continuous family from scipy.stats.
        ancillary: Formulas for parameters other than the time scale, such as `{"shape": "~
            group"}`. The coefficients act on the parameter's unconstrained scale, which is the
            logarithm for a positive one.
        censoring: The scheme, such as `TypeII(20)`, that says what happened to the units that did
            not fail. Data that have a status for every unit need none.
        fixed: Values at which to hold parameters, such as `{"shape": 2}`.
        free: "scale" estimates the scale of ghl, exhl or burr12, which otherwise hold it at 1.
        weights: The number of units that each row stands for, as a column name or an array.
        unit: The unit in which timedeltas are analysed, such as "h".
        missing: "raise" refuses a row that has a missing value, and "drop" leaves it out.

    Examples:
        >>> import lifebayes as lb
        >>> model = lb.LifetimeModel([2, 3, 7, 8], dist="exponential")
        >>> model.loglike([1.0])  # minus the total time
        -20.0
        >>> model.fit()
        <MLEResults exponential: rate=0.2>
    """

    problem: Problem

    @quiet
    def __init__(
        self,
        source: Any = None,
        /,
        data: Any = None,
        *,
        dist: Any,
        ancillary: Mapping[str, str] | None = None,
        censoring: Any = None,
        fixed: Mapping[str, float] | None = None,
        free: str | Iterable[str] | None = None,
        weights: Any = None,
        unit: str | None = None,
        missing: str = "raise",
    ) -> None:
        if isinstance(source, Problem):
            problem = source
        else:
            family = find_law(dist)
            record = read_record(
                source, data, censoring, weights, unit, missing, ancillary=ancillary
            )
            check_ancillary(ancillary, family)
            problem = pose(record, family, fixed, free)
        self.problem, self._rows = problem, row_wise(problem.record)
        super().__init__(self._rows.time, extra_params_names=list(problem.names))
        if self._rows.covariates is not None:
            slopes = self._rows.covariates[:, : len(slopes_of(problem.model))]
            intercept = np.ones((len(slopes), int(problem.model.scale is not None)))
            self.exog = np.hstack([intercept, slopes])
        # By this name the sandwich functions know to take a count as so many repeated rows.
        self.freq_weights = np.maximum(self._rows.units, 1.0)
        self.data.ynames = "time"
        self.nobs = problem.n_units
        self.df_model = len(set(problem.model.coefficients) & set(problem.names))
        self.df_resid = self.nobs - len(problem.names)
        self.k_extra = len(problem.names) - self.df_model

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, **options: Any
    ) -> "LifetimeModel":
        """Make a model from a formula. Unlike statsmodels, this drops no row unless asked to.

        Args:
            formula: A formula, as in `fit`. It is run as code.
            data: The DataFrame that it reads.
            subset: The labels of the rows to use, or a boolean mask. An array of `weights`, or a
                Series of `Progressive` removals, may cover all the rows or only these. A plain
                array as long as the subset is taken to be in the subset's order.
            **options: The other arguments of `LifetimeModel`, of which `dist` is required.
        """
        if subset is None or (frame := as_frame(data)) is None:
            return cls(formula, data, **options)
        places, scheme = _places(subset, frame), options.get("censoring")
        options["weights"] = _of_subset(options.get("weights"), frame, places)
        if isinstance(scheme, Progressive) and scheme._labelled is not None:
            removals = _of_subset(scheme._labelled, frame, places)
            options["censoring"] = replace(scheme, removals=removals, n=None)
        return cls(formula, frame.iloc[places], **options)

    @quiet
    def fit(
        self, start_params: ArrayLike | None = None, *args: Any, seed: Any = None, **options: Any
    ) -> MLEResults:
        """Find the maximum likelihood estimates, or raise a NoEstimateError that says why not.

        Args:
            start_params: A starting point to try beside the model's own.
            *args: statsmodels' further arguments, such as the name of an optimiser.
            seed: A whole number or a numpy Generator, which makes a bootstrap repeatable.
            **options: statsmodels' options for its optimisers. Like `args`, they are accepted and
                have no effect, since the maximum is always found to full precision.
        """
        _check_options((start_params, *args), options)
        if seed is not None:
            generator(seed)
        start = None if start_params is None else self._coordinates(start_params)
        kind = ModeMLEResults if isinstance(self.problem.record, ModeRecord) else MLEResults
        return kind(self, find_maximum(self.problem, start), seed)

    def _coordinates(self, params: ArrayLike) -> Array:
        names, links = self.problem.names, self.problem.model.links
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[list(names)]
        values = np.asarray(params, dtype=float).ravel()
        if len(values) != len(names):
            raise LifeBayesError(
                f"Give {len(names)} values, for {', '.join(names)}; not {len(values)}."
            )
        return np.array([[links[name].inverse(values[i])] for i, name in enumerate(names)])

    def _point(self, params: ArrayLike) -> Point:
        return self.problem.likelihood.point(self._coordinates(params))

    def _differentiate(self, params: ArrayLike) -> tuple[Array, Array, Array]:
        """Coordinates, stencil axes, and d parameter / d coordinate."""
        problem, point = self.problem, self._point(params)
        starting = starting_values(problem.likelihood)
        metric = starting.metric(point, np.atleast_1d(starting.time_unit(point)), problem.names)
        slopes = problem.model.value_slopes(point, problem.names)
        return self._coordinates(params), STEP * metric, slopes

    def _by_row(self, point: Point) -> Array:
        """The log-likelihood of each row of `endog`, along the first axis."""
        problem, rows = self.problem, self._rows
        likelihood = Likelihood(problem.model, rows.sample, problem.likelihood.held)
        terms = likelihood.by_row(point)[..., 0]
        totals = np.zeros((len(rows.time), *terms.shape[1:]))
        np.add.at(totals, rows.place, terms)
        return totals

    @quiet
    def loglike(self, params: ArrayLike) -> float:
        """Compute the log-likelihood, without the scheme's combinatorial constant.

        Args:
            params: The free parameters on their own scales, in the order of `exog_names`.
        """
        return float(np.fmax(self.problem.likelihood(self._point(params)), -np.inf)[0])

    @quiet
    def loglikeobs(self, params: ArrayLike) -> Array:
        """Compute each row's term of the log-likelihood.

        Args:
            params: The free parameters on their own scales, in the order of `exog_names`.
        """
        return self._by_row(self._point(params))

    def nloglikeobs(self, params: ArrayLike) -> Array:
        """Compute the negative of `loglikeobs`.

        Args:
            params: The free parameters on their own scales, in the order of `exog_names`.
        """
        return -self.loglikeobs(params)

    @quiet
    def score_obs(self, params: ArrayLike) -> Array:
        """Compute the gradient of each row's term, as an array (rows, parameters).

        Args:
            params: The free parameters on their own scales, in the order of `exog_names`.
        """
        u, axes, slopes = self._differentiate(params)
        likelihood = self.problem.likelihood
        _, gradient = value_and_gradient(
            lambda near: self._by_row(likelihood.point(near)).T, u, axes
        )
        return np.asarray(gradient @ np.linalg.inv(axes[0]) / slopes)

    def score(self, params: ArrayLike) -> Array:
        """Compute the gradient of the log-likelihood.

        Args:
            params: The free parameters on their own scales, in the order of `exog_names`.
        """
        return np.asarray(self.score_obs(params).sum(axis=0))

    @quiet
    def hessian(self, params: ArrayLike) -> Array:
        """Compute the second derivatives of the log-likelihood.

        Args:
            params: The free parameters on their own scales, in the order of `exog_names`.
        """
        u, axes, slopes = self._differentiate(params)
        _, gradient, hessian = differentiate(
            lambda each: self.problem.likelihood(self.problem.likelihood.point(each)), u, axes
        )
        back = np.linalg.inv(axes[0])
        links = [self.problem.model.links[name] for name in self.problem.names]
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
        """Compute the observed information, which is the negative of the Hessian.

        Args:
            params: The free parameters on their own scales, in the order of `exog_names`.
        """
        return -self.hessian(params)

    @quiet
    def predict(self, params: ArrayLike, t: ArrayLike, at: Any = None) -> Any:
        """Compute the reliability for given values of the parameters.

        Args:
            params: The free parameters on their own scales, in the order of `exog_names`.
            t: An age, or an array of ages.
            at: In a regression, the covariates of one condition, such as `{"voltage": 20}`.
        """
        point = self.problem.likelihood.point(self._coordinates(params)[:, 0])
        law, u, offset = self.problem.life(point, at)
        return Distribution(law, u).sf(np.asarray(t, dtype=float) / np.exp(offset))


def model_of(problem: Problem) -> LifetimeModel:
    return LifetimeModel(problem, dist=problem.family)
