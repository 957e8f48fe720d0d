"""A linear predictor's columns among the rows of one sample."""

import numpy as np

from lifebayes.families.law import Law, Predictor
from lifebayes.inference.likelihood import Likelihood
from lifebayes.numerics.arrays import Array

_EXACT = 1e-7  # a share of a constant that is only rounding


def slopes_of(law: Law) -> Predictor:
    """The coefficients that stretch time, without any intercept."""
    return Predictor(None, law.slopes, slice(len(law.slopes)))


def weighted_design(likelihood: Likelihood, predictor: Predictor) -> tuple[Array, Array]:
    """A predictor's columns, and each row's share of the weight."""
    groups = [rows for kind, rows in likelihood.rows.items() if kind != "hazard"]
    covariates = np.vstack([rows.covariates for rows in groups if rows.covariates is not None])
    weight = np.concatenate([rows.weight[:, 0] for rows in groups])
    return predictor.design(covariates), weight / weight.sum()


def constant_of(likelihood: Likelihood, predictor: Predictor) -> dict[str, float]:
    """The coefficients that add 1 to every row: an intercept, or else a factor's indicators."""
    if predictor.intercept is not None:
        return {predictor.intercept: 1.0}
    free = np.isin(predictor.names, likelihood.names)
    design = weighted_design(likelihood, predictor)[0][:, free]
    largest = np.abs(design).max(axis=0)
    shares = np.linalg.lstsq(design / largest, np.ones(len(design)))[0]
    values = np.where(np.abs(shares) > _EXACT, shares / largest, 0.0)
    if not np.allclose(design @ values, 1, 0, len(values) * _EXACT):
        return {}
    names = np.array(predictor.names)[free].tolist()
    return {name: value for name, value in zip(names, values.tolist(), strict=True) if value}
