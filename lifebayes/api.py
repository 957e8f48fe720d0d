"""The front door."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, overload

from lifebayes.analyses.modes import Unit
from lifebayes.censoring.record import Record, read_record
from lifebayes.errors import LifeBayesError, choice, generator
from lifebayes.families.holding import freed_by
from lifebayes.families.registry import find_law
from lifebayes.fitted.base import Fit, about_mode
from lifebayes.fitted.mle import MaximumFit, find_maximum
from lifebayes.fitted.posteriors import bayes_fit_by_part
from lifebayes.fitted.sandwich import NONROBUST, is_robust
from lifebayes.fitted.spacings import maximise_spacings
from lifebayes.inference.posteriors.build import METHODS
from lifebayes.inference.spacings import MPS
from lifebayes.losses import Loss
from lifebayes.model import model_of
from lifebayes.models.regression.formulas import check_ancillary
from lifebayes.numerics.arrays import quiet
from lifebayes.priors import Frozen, Prior
from lifebayes.problem import pose
from lifebayes.results.base import DeferredModel
from lifebayes.results.bayes import BayesResults
from lifebayes.results.by_mode import by_mode
from lifebayes.results.mle import MLEResults, MPSResults, RobustResults
from lifebayes.results.modes import ModeBayesResults, ModeMLEResults
from lifebayes.results.unit import UnitBayesResults, UnitMLEResults


def check_likelihood_only(loss: Any, method: str) -> None:
    """With no prior, the Bayesian arguments must be left alone."""
    if loss is not None:
        raise LifeBayesError(
            f"A loss needs a prior: {loss!r} ranks estimates by their posterior risk. Add prior=,"
            " or leave loss out for the MLE."
        )
    if choice("method", method, (*METHODS, MPS)) not in ("auto", MPS):
        raise LifeBayesError(
            f"method={method!r} says how to compute a posterior, so it needs a prior. Leave it out"
            " for the MLE."
        )


def _causes(
    kind: type[ModeMLEResults | ModeBayesResults], fit: Fit, modes: Iterable[Hashable]
) -> dict[Hashable, MLEResults | BayesResults]:
    causes: dict[Hashable, MLEResults | BayesResults] = {}
    for mode, part in zip(modes, fit.parts.values(), strict=True):
        with about_mode(mode):
            causes[mode] = kind._of(DeferredModel(part.problem, model_of), part)
    return causes


def _fit_modes(
    record: Record,
    dist: Any,
    ancillary: Any,
    prior: Any,
    loss: Loss | None,
    fixed: Any,
    free: Any,
    method: str,
    seed: Any,
) -> UnitMLEResults | UnitBayesResults:
    """The whole unit, with the results of each failure mode."""
    assert record.causes is not None
    modes, unit = record.causes.modes, Unit(record)
    families = {k: find_law(each) for k, each in by_mode("dist", dist, modes, every=True).items()}
    names = {name for family in families.values() for name in family.links}
    priors = by_mode("prior", prior, modes, names, every=True)
    held, freed = by_mode("fixed", fixed, modes, names), by_mode("free", free, modes)
    for mode, family in families.items():
        with about_mode(mode):
            check_ancillary(ancillary, family)
            loose = freed_by(priors[mode], family, held[mode], freed[mode])
            unit.alone[str(mode)] = pose(unit.record_of(mode), family, held[mode], loose)
    problem = unit.problem(list(unit.alone))
    if prior is None:
        unit.maximum = find_maximum(problem)
        fit = MaximumFit(problem, unit.maximum, seed)
        return UnitMLEResults(unit, fit, _causes(ModeMLEResults, fit, modes))
    by_name = {str(mode): each for mode, each in priors.items()}
    factors = unit.model.factors(problem.likelihood)
    bayes = bayes_fit_by_part(problem, factors, by_name, loss, method, seed)
    return UnitBayesResults(unit, bayes, _causes(ModeBayesResults, bayes, modes))


@overload
def fit(
    source: Any = ...,
    /,
    data: Any = ...,
    *,
    dist: Any,
    ancillary: Mapping[str, str] | None = ...,
    cause: None = ...,
    censoring: Any = ...,
    prior: None = ...,
    loss: None = ...,
    fixed: Mapping[str, float] | None = ...,
    free: str | Iterable[str] | None = ...,
    method: str = ...,
    weights: Any = ...,
    unit: str | None = ...,
    missing: str = ...,
    seed: Any = ...,
    cov_type: str = ...,
    groups: Any = ...,
) -> MLEResults: ...
@overload
def fit(
    source: Any = ...,
    /,
    data: Any = ...,
    *,
    dist: Any,
    ancillary: Mapping[str, str] | None = ...,
    cause: None = ...,
    censoring: Any = ...,
    prior: Prior | Frozen | Mapping[str, Any],
    loss: Loss | None = ...,
    fixed: Mapping[str, float] | None = ...,
    free: str | Iterable[str] | None = ...,
    method: str = ...,
    weights: Any = ...,
    unit: str | None = ...,
    missing: str = ...,
    seed: Any = ...,
) -> BayesResults: ...
@overload
def fit(
    source: Any = ...,
    /,
    data: Any = ...,
    *,
    dist: Any,
    ancillary: Mapping[str, str] | None = ...,
    cause: str | Iterable[Any],
    censoring: Any = ...,
    prior: None = ...,
    loss: None = ...,
    fixed: Mapping[Any, Any] | None = ...,
    free: str | Iterable[Any] | None = ...,
    method: str = ...,
    weights: Any = ...,
    unit: str | None = ...,
    missing: str = ...,
    seed: Any = ...,
) -> UnitMLEResults: ...
@overload
def fit(
    source: Any = ...,
    /,
    data: Any = ...,
    *,
    dist: Any,
    ancillary: Mapping[str, str] | None = ...,
    cause: str | Iterable[Any],
    censoring: Any = ...,
    prior: Prior | Frozen | Mapping[Any, Any],
    loss: Loss | None = ...,
    fixed: Mapping[Any, Any] | None = ...,
    free: str | Iterable[Any] | None = ...,
    method: str = ...,
    weights: Any = ...,
    unit: str | None = ...,
    missing: str = ...,
    seed: Any = ...,
) -> UnitBayesResults: ...
@quiet
def fit(
    source: Any = None,
    /,
    data: Any = None,
    *,
    dist: Any,
    ancillary: Mapping[str, str] | None = None,
    cause: Any = None,
    censoring: Any = None,
    prior: Any = None,
    loss: Loss | None = None,
    fixed: Mapping[Any, Any] | None = None,
    free: str | Iterable[Any] | None = None,
    method: str = "auto",
    weights: Any = None,
    unit: str | None = None,
    missing: str = "raise",
    seed: Any = None,
    cov_type: str = NONROBUST,
    groups: Any = None,
) -> MLEResults | BayesResults:
    """Fit a lifetime distribution: by maximum likelihood, or by Bayes' rule if given a prior.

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
        cause: Each failure's mode, as a column name or an array. Every mode is then fitted, and
            `dist`, `prior`, `fixed` and `free` may be dicts by mode.
        censoring: The scheme, such as `TypeII(20)`, that says what happened to the units that did
            not fail. Data that have a status for every unit need none.
        prior: A dict of priors by parameter name. A single prior serves if only one parameter is
            free, and `Weak()` and `Jeffreys()` serve for any number.
        loss: What the Bayes estimates minimise. The default, `SquaredError()`, gives posterior
            means.
        fixed: Values at which to hold parameters, such as `{"shape": 2}`.
        free: "scale" estimates the scale of ghl, exhl or burr12, which otherwise hold it at 1.
        method: How a posterior is computed: "auto", "exact", "lindley", "tierney-kadane" or "mcmc".
            With no prior, "mps" gives the maximum product of spacings in place of the MLE.
        weights: The number of units that each row stands for, as a column name or an array.
        unit: The unit in which timedeltas are analysed, such as "h".
        missing: "raise" refuses a row that has a missing value, and "drop" leaves it out.
        seed: A whole number or a numpy Generator, which makes sampled posteriors and bootstraps
            repeatable.
        cov_type: For an MLE, "HC0" or "cluster" gives sandwich standard errors. Both follow R's
            survreg, and make no small-sample correction, which statsmodels makes by default.
        groups: With `cov_type="cluster"`, each row's cluster, as a column name or an array.

    Returns:
        `MLEResults` if there is no prior, and `BayesResults` if there is one. With `cause`, the
        results are for the whole unit, and their `causes` holds each mode's.

    Raises:
        DataError: The data cannot be read, or do not agree with the scheme.
        NoEstimateError: There is no finite MLE, or the posterior is improper.

    Examples:
        Four of nine units failed, in a total time on test of 60. The MLE of the failure rate is 4 /
        60, and the posterior mean is (2 + 4) / (40 + 60).

        >>> import lifebayes as lb
        >>> times, scheme = [2, 3, 7, 8], lb.TypeII(n=9)
        >>> lb.fit(times, dist="exponential", censoring=scheme)
        <MLEResults exponential: rate=0.0666667>
        >>> lb.fit(times, dist="exponential", censoring=scheme, prior=lb.Gamma(2, 40))
        <BayesResults exponential: rate=0.06>
    """
    if seed is not None:
        generator(seed)
    if prior is None:
        check_likelihood_only(loss, method)
    robust = is_robust(cov_type, groups)
    if robust and (prior is not None or cause is not None or method == MPS):
        raise LifeBayesError(
            "cov_type gives sandwich errors for one maximum likelihood fit. Leave it out, or leave"
            " out prior, cause and method."
        )
    if cause is not None and method == MPS:
        raise LifeBayesError(
            "method='mps' does not split by failure mode. Leave out method for each mode's MLE, or"
            " cause for the spacings of all the failures."
        )
    if cause is not None:
        record = read_record(
            source, data, censoring, weights, unit, missing, cause, None, ancillary
        )
        return _fit_modes(record, dist, ancillary, prior, loss, fixed, free, method, seed)
    family = find_law(dist)
    record = read_record(source, data, censoring, weights, unit, missing, None, groups, ancillary)
    check_ancillary(ancillary, family)
    problem = pose(record, family, fixed, freed_by(prior, family, fixed, free))
    model = DeferredModel(problem, model_of)
    if robust:
        clusters = record.table.clusters if record.table else None
        return RobustResults(model, find_maximum(problem), seed, clusters)
    if prior is None and method == MPS:
        return MPSResults(model, maximise_spacings(problem), seed)
    if prior is None:
        return MLEResults(model, find_maximum(problem), seed)
    return BayesResults(model, prior, loss, method, seed)
