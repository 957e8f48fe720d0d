"""The pilot fit by which `Weak()` is placed: a rough description of the typical failed unit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from lifebayes.families.dimensions import Dimension, dimensions, stretched
from lifebayes.families.law import Model
from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.models.cure import CURED
from lifebayes.models.regression.ancillary_starts import AncillaryStarts
from lifebayes.models.regression.model import Regression, slopes_of, time_predictor
from lifebayes.models.regression.predictor import INTERCEPT, constant_of
from lifebayes.models.threshold.polytope import THRESHOLD
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point, log_excess

LOOSE = 3.0  # a standard error of a log shape past which the MLE places nothing unless it must
_REJECTION = 4.5  # the fall in log-likelihood that three standard errors make
_ABSENT = np.full(1, -600.0)  # the coordinate of a cured share or a threshold that has no effect
_HIGHEST_LEVEL = 1.5  # log H at 99% failed; the end of a wide interval can lie far past that
_BELOW_THE_COUNT = 5.0  # a log H this far below that of the share failed is a failure of the pilot
_FLAT = 1e-9  # a variation of covariates, relative to their range, that is only rounding
_MOST_LIVES = (-4.6, 1.53)  # log H at 1% and at 99% failed


def unwrapped(law: Model, u: Point) -> Point:
    """The same point with no cured share and no threshold."""
    return u | dict.fromkeys(law.boundaries, _ABSENT)


def spread(law: Model, u: Point, levels: tuple[float, float] = _MOST_LIVES) -> Array:
    """The rise in log time for each 1 in log H: 1 / shape for a Weibull, or NaN if unknown."""
    low, high = law.life(unwrapped(law, u), None).log_time(np.array(levels)[:, None])
    return np.where(np.isfinite(high), (high - low) / np.ptp(levels), np.nan)


class Typical(NamedTuple):
    """The mean log time and the mean covariates of the failures or, if none, of the survivors."""

    log_time: float
    covariates: Array | None


def typical(likelihood: Likelihood) -> Typical:
    """A failure within an interval counts at the interval's end."""
    for groups in (likelihood.failure_rows(), [likelihood.rows["exposure"]]):
        x = np.concatenate([rows.time[:, 0] for rows in groups])
        weight = np.concatenate([rows.weight[:, 0] for rows in groups]) * (x > LOG_ZERO)
        if weight.any():
            share = weight / weight.sum()
            designs = [rows.covariates for rows in groups if rows.covariates is not None]
            return Typical(float(share @ x), share @ np.vstack(designs) if designs else None)
    design = likelihood.rows["exposure"].covariates
    return Typical(0.0, None if design is None else design.mean(axis=0))


def _with_intercept(likelihood: Likelihood, level: str) -> Likelihood:
    """The same model as `0 + g`, written as `g` with this level as the reference."""
    law = likelihood.model
    assert isinstance(law, Regression)
    rewritten = Regression(law.base, law.time, INTERCEPT if law.base.scale else None, {}, {})
    return likelihood.under(rewritten).holding({level: np.zeros(1)})


def _measured_from(
    likelihood: Likelihood, origin: Typical, units: Mapping[str, Dimension]
) -> Likelihood | None:
    """The same data with the typical time as their unit, and the typical covariates as their zero.

    None if no such change leaves the model as it is.
    """
    unknown = dict.fromkeys(likelihood.names, np.full(1, np.nan))
    change = np.nan if slopes_of(likelihood.model) else -origin.log_time  # it would need the slopes
    moved = stretched(units, likelihood.held | unknown, change)
    held = {name: moved[name] for name in likelihood.held}
    if not units or any(np.isnan(each).any() for each in held.values()):
        return None

    def shifted(x: Array) -> Array:
        return np.where(x > LOG_ZERO, x - origin.log_time, x)

    rows = {
        kind: replace(
            each,
            time=shifted(each.time),
            entry=None if each.entry is None else shifted(each.entry),
            covariates=None if each.covariates is None else each.covariates - origin.covariates,
        )
        for kind, each in likelihood.rows.items()
    }
    return likelihood.with_rows(rows).holding(held)


def _where_units_failed(likelihood: Likelihood) -> Likelihood | None:
    """Without the slopes that the failures leave open, nor the survivors that depend on them.

    These are the lots with no failures, whose coefficients have no MLE. None if there are none.
    """
    law, exposure = likelihood.model, likelihood.rows["exposure"]
    free = [j for j, name in enumerate(slopes_of(law)) if name in likelihood.names]
    designs = [rows.covariates for rows in likelihood.failure_rows() if rows.covariates is not None]
    if not free or exposure.covariates is None or not likelihood.n_failures[0]:
        return None
    failed, exposed = np.vstack(designs)[:, free], exposure.covariates[:, free]
    if law.core.scale is None or law.scale is not None or not law.smooth:  # it has a constant
        failed, exposed = failed - failed[0], exposed - failed[0]
    size = np.fmax(np.abs(np.vstack([failed, exposed])).max(axis=0), np.finfo(float).tiny)
    basis, triangle, _ = qr((failed / size).T, mode="economic", pivoting=True)
    basis = basis[:, np.abs(triangle.diagonal()) > _FLAT]
    if (rank := basis.shape[1]) == len(free):
        return None
    exposed = exposed / size
    inside = np.abs(exposed - exposed @ basis @ basis.T).max(axis=1) < np.sqrt(_FLAT)
    rest = likelihood.with_rows(likelihood.rows | {"exposure": exposure.select(inside)})
    rest.n_units = likelihood.n_units - exposure.weight[~inside].sum(axis=0)
    open_slopes = qr(basis.T, mode="r", pivoting=True)[1][rank:] if rank else range(len(free))
    return rest.holding({slopes_of(law)[free[j]]: np.zeros(1) for j in open_slopes})


class Pilot:
    """The MLE without ancillary covariates or, where that is missing or loose, a starting point.

    `point` describes a unit at the typical covariates, with the typical time as the unit of time,
    so it is the same whatever units the data came in. So are its standard `errors`.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        if isinstance(starting := starting_values(likelihood), AncillaryStarts):
            likelihood = starting.inner.likelihood
        self.levels: dict[str, float] = {}
        """In a formula with no intercept, the coefficients that set the time scale."""
        if slopes_of(likelihood.model) and not dimensions(likelihood.model):
            self.levels = constant_of(likelihood, time_predictor(likelihood.model))
        if self.levels and likelihood.model.core.scale is not None:
            likelihood = _with_intercept(likelihood, next(iter(self.levels)))
        law = self.law = likelihood.model
        self.dimensions = dimensions(law)
        self._own_units = {k: d for k, d in self.dimensions.items() if k not in law.boundaries}
        self.shapes = [
            name
            for name in likelihood.names
            if name not in (*self.dimensions, *slopes_of(law), *law.boundaries)
        ]
        likelihood = _measured_from(likelihood, typical(likelihood), self.dimensions) or likelihood
        self._typical = typical(likelihood)
        maximum = Maximum(likelihood)
        if not maximum.found[0] and (fewer := _where_units_failed(likelihood)) is not None:
            likelihood, maximum = fewer, Maximum(fewer)
        self._likelihood, self._starting = likelihood, starting_values(likelihood)
        self.errors = dict.fromkeys(law.links, 0.0)
        self._fitted = self._chosen(maximum)
        self.point = stretched(self.dimensions, self._fitted, self._log_stretch(self._fitted))

    @property
    def scale(self) -> str | None:
        """The parameter that sets the time scale, if just one carries the unit of time."""
        names = [name for name, each in self._own_units.items() if not each.signed]
        return names[0] if len(names) == len(self._own_units) == 1 else None

    def _log_stretch(self, u: Point) -> Array:
        """From the life that u describes to the typical unit's, measured in the typical time."""
        return self.law.life(u, self._typical.covariates).offset - self._typical.log_time

    def _start(self) -> Point:
        likelihood, starting, scale = self._likelihood, self._starting, self._starting.scale
        if scale is not None or not self._own_units:
            u = likelihood.point(starting.starts()[:, 0])
            return u | {scale: starting.guess(scale, u).centre} if scale in likelihood.names else u
        # Slide the family's own start along the time axis, until it meets the failures.
        u = likelihood.point(starting.proposed()[:, 0])
        wanted = -self._log_stretch(u)
        if not self.law.smooth:
            wanted = np.nan_to_num(log_excess(wanted, u[THRESHOLD]))
        now = self.law.life(unwrapped(self.law, u), None).log_time(starting.middle_level)
        return stretched(self._own_units, u, wanted - now) | likelihood.held

    def _chosen(self, maximum: Maximum) -> Point:
        if not maximum.found[0]:
            return self._start()
        deviations = np.sqrt(maximum.peak.covariance[0].diagonal())
        errors = dict(zip(self._likelihood.names, deviations, strict=True))
        if self.scale is not None and any(errors[name] >= LOOSE for name in self.shapes):
            # The data may reject the starting shapes, however loosely they place the true ones.
            start = self._start()
            held = self._likelihood.holding({name: start[name] for name in self.shapes})
            height = Maximum(held).peak.value if held.names else held(held.held)
            if not maximum.peak.value[0] - height[0] > _REJECTION:
                return start
        self.errors |= errors
        return dict(maximum.point)

    def quantile_inside_the_data(self) -> tuple[float, float]:
        """log H at the typical failure, and its log time as a share of the typical time.

        Both are for the units that can fail, with time counted from any threshold.
        """
        law, u, log_stretch = self.law, self._fitted, self._log_stretch(self._fitted)
        liable = u | {CURED: _ABSENT} if law.spares_some else u
        level = np.minimum(
            law.life(liable, None).log_cumulative(np.atleast_1d(-log_stretch)), _HIGHEST_LEVEL
        )
        x = law.life(unwrapped(law, u), None).log_time(level) + log_stretch
        by_count = self._starting.middle_level.item()
        if np.isfinite(x.item()) and level.item() > by_count - _BELOW_THE_COUNT:
            return level.item(), x.item()
        return by_count, 0.0
