"""A regression's part of `Weak()`.

A coefficient is an effect, with a normal prior about 0 whose sd is in inverse proportion to that
of its column. The coefficients that make up a predictor's constant (its intercept, or else the
levels of its first factor) instead carry the prior that the typical unit's parameter would have
had with no covariates. No range of one coefficient could bound every unit's shape, so none of
these priors is truncated.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from lifebayes.errors import warn
from lifebayes.families.dimensions import dimensions
from lifebayes.families.law import Model
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.posteriors.data_priors.weak import Placing, weak_guide_of
from lifebayes.inference.posteriors.data_priors.weak_densities import Normal
from lifebayes.inference.posteriors.data_priors.weak_pilot import Pilot, in_typical_time, typical
from lifebayes.models.regression.predictor import Predictor, constant_of, weighted_design
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.links import REAL
from lifebayes.priors import Prior

# The prior sds of an effect, which is a coefficient × its column's sd. docs/methods.md states them.
_TIME_EFFECT_SD = 3.0  # on log time, in spreads of log time
_ANCILLARY_EFFECT_SD = 1.0  # on another parameter's coordinate
_FLAT = 1e-9  # a variation of covariates, relative to their range, that is only rounding
# The log of a typical time within which an effect on k moves log λ by no more than its own size.
_NEAR_ONE = 1.0


class RegressionPilot(Pilot):
    """The pilot fit of a regression of log time alone.

    `with_intercept` is the same model with an intercept. A formula such as `0 + g` is fitted in
    that form, with its first level as the reference, so that how it is written changes nothing.
    """

    def __init__(self, likelihood: Likelihood, time: Predictor, with_intercept: Model) -> None:
        model = likelihood.model
        if not dimensions(model):
            self.joint_scale = constant_of(likelihood, time)
        if self.joint_scale and model.core.scale is not None:
            reference = next(iter(self.joint_scale))
            likelihood = likelihood.under(with_intercept).holding({reference: np.zeros(1)})
        super().__init__(likelihood, weak_guide_of(model).family_time)

    def standardised(self, likelihood: Likelihood) -> Likelihood:
        """With the covariates centred too, which moves each parameter that has a dimension.

        It does so by an amount that depends on the slopes, so none of those may be held.
        """
        if not self.dimensions or self.dimensions.keys() & likelihood.held.keys():
            return likelihood
        mean = typical(likelihood).covariates
        rows = {
            kind: each
            if each.covariates is None
            else replace(each, covariates=each.covariates - mean)
            for kind, each in likelihood.rows.items()
        }
        return in_typical_time(likelihood.with_rows(rows), self.dimensions)

    def maximised(self, likelihood: Likelihood) -> Maximum:
        """A lot with no failures leaves no MLE, so such lots are then left out."""
        maximum = Maximum(likelihood)
        if maximum.found[0] or (fewer := _where_units_failed(likelihood)) is None:
            return maximum
        return Maximum(fewer)


def _row_space(rows: Array) -> Array:
    """An orthonormal basis (columns, rank) of the span of rows (n, columns) of size about 1."""
    basis, triangle, _ = qr(rows.T, mode="economic", pivoting=True)
    return np.asarray(basis[:, np.abs(triangle.diagonal()) > _FLAT])


def _where_units_failed(likelihood: Likelihood) -> Likelihood | None:
    """Without the slopes that the failures leave open, nor the survivors that depend on them.

    The failures determine x'β only for x in the span of their own covariates. Rows outside it are
    dropped, and as many slopes are held at 0 as the span lacks dimensions. None if it lacks none.
    """
    model, exposure = likelihood.model, likelihood.rows["exposure"]
    free = [j for j, name in enumerate(model.coefficients) if name in likelihood.names]
    designs = [rows.covariates for rows in likelihood.failure_rows() if rows.covariates is not None]
    if not free or exposure.covariates is None or not likelihood.n_failures[0]:
        return None
    failed, exposed = np.vstack(designs)[:, free], exposure.covariates[:, free]
    has_constant = model.core.scale is None or bool(dimensions(model))
    if has_constant:  # then only differences from one failure's covariates count
        failed, exposed = failed - failed[0], exposed - failed[0]
    size = np.fmax(np.abs(np.vstack([failed, exposed])).max(axis=0), np.finfo(float).tiny)
    failed, exposed = failed / size, exposed / size

    basis = _row_space(failed)
    rank = basis.shape[1]
    if rank == len(free):
        return None
    residual = exposed - exposed @ basis @ basis.T
    # A basis that rests on a variation as small as `_FLAT` has far more than that much rounding.
    inside = np.abs(residual).max(axis=1) < np.sqrt(_FLAT)
    rest = likelihood.with_rows(likelihood.rows | {"exposure": exposure.select(inside)})
    rest.n_units = likelihood.n_units - exposure.weight[~inside].sum(axis=0)

    # Pivoting puts first the columns that the span determines best.
    order = qr(basis.T, mode="r", pivoting=True)[1] if rank else range(len(free))
    return rest.holding({model.coefficients[free[j]]: np.zeros(1) for j in order[rank:]})


def _effects(likelihood: Likelihood, predictor: Predictor, sd: float) -> dict[str, Prior]:
    """β ~ N(0, (sd / the sd of its column)²) for each slope, with the rows weighted by units."""
    design, share = weighted_design(likelihood, predictor)
    column_sds = np.sqrt(share @ (design - share @ design) ** 2)
    # A rare level's sd is tiny, so an indicator is measured as if its two values were as common.
    low, high = design.min(axis=0), design.max(axis=0)
    is_indicator = ((design == low) | (design == high)).all(axis=0)
    column_sds = np.where(is_indicator, (high - low) / 2, column_sds)
    by_name = dict(zip(predictor.names, column_sds, strict=True))
    return {name: Normal(REAL, 0.0, sd / by_name[name]) for name in predictor.slopes}


def time_priors(placing: Placing, time: Predictor) -> dict[str, Prior]:
    """For the slopes of log time. An intercept is the time scale, and needs no rule here."""
    if not set(time.slopes) & set(placing.names):
        return {}
    priors = _effects(placing.likelihood, time, _TIME_EFFECT_SD * placing.spread)
    if constant := placing.pilot.joint_scale:
        priors |= placing.on_quantile(constant)
    return priors


def ancillary_priors(placing: Placing, ancillary: dict[str, Predictor]) -> dict[str, Prior]:
    priors: dict[str, Prior] = {}
    for parameter, predictor in ancillary.items():
        if set(predictor.slopes) & set(placing.names):
            _warn_if_tied_to_the_unit(placing.likelihood, parameter, set(ancillary))
        if set(predictor.names) & set(placing.names):
            priors |= _effects(placing.likelihood, predictor, _ANCILLARY_EFFECT_SD)
            priors |= placing.on_parameter(parameter, constant_of(placing.likelihood, predictor))
    return priors


def _warn_if_tied_to_the_unit(likelihood: Likelihood, name: str, varying: set[str]) -> None:
    """In exp(-λ t^k), a group's effect on log λ changes by its effect on k times log(unit)."""
    dimension = dimensions(likelihood.model.core).get(name)
    if dimension is None or not dimension.depends_on & varying:
        return
    log_time = typical(likelihood).log_time
    if abs(log_time) > _NEAR_ONE:
        warn(
            f"Weak() depends on the unit of time here, and is far from weak: the effects on"
            f" {name} take in those on {' and '.join(sorted(dimension.depends_on))}. Put the"
            f" covariates of {name} in the main formula, or divide the times by about"
            f" {np.exp(log_time):.1g}."
        )
