"""The pilot fit by which `Weak()` is placed: a rough description of the typical unit.

The *typical time* is the geometric mean of the failure times, and the *typical unit* is one with
the failures' mean covariates. The pilot fit is the MLE or, where that is missing or says little of
a shape, the search's starting point. It is reported for the typical unit, with the typical time as
the unit of time, so it is the same in whatever units the data came.

There is one sample here, so the arrays of a point have the shape (1,).
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifebayes.families.dimensions import Dimension, dimensions, stretched
from lifebayes.families.law import Law, Life
from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point

LOOSE = 3.0
"""A standard error of a log shape, which is a factor of 20, at which its MLE says very little."""
_REJECTION = 4.5  # the fall in log-likelihood at three standard errors, 3² / 2
_HIGHEST_LEVEL = 1.5  # log H at 99% failed; the end of a wide interval can lie far past that
# A fit has missed the data if its log H at the typical time is this far below what the count of
# failures gives. It is a factor of 150 in the number of failures.
_BELOW_THE_COUNT = 5.0
_MOST_LIVES = (-4.6, 1.53)  # log H at 1% and at 99% failed

FamilyTime = Callable[[Array, Point], Array]
"""From a log age to the log time on the plain family's own clock, at a point."""


class Typical(NamedTuple):
    """The mean log time and the mean covariates of the failures or, if none, of the survivors."""

    log_time: float
    covariates: Array | None


def typical(likelihood: Likelihood) -> Typical:
    """A failure within an interval counts at the interval's end, and one at time 0 not at all."""
    for groups in (likelihood.failure_rows(), [likelihood.rows["exposure"]]):
        x = np.concatenate([rows.time[:, 0] for rows in groups])
        weight = np.concatenate([rows.weight[:, 0] for rows in groups])
        weight = np.where(x > LOG_ZERO, weight, 0.0)
        if weight.any():
            share = weight / weight.sum()
            designs = [rows.covariates for rows in groups if rows.covariates is not None]
            return Typical(float(share @ x), share @ np.vstack(designs) if designs else None)
    design = likelihood.rows["exposure"].covariates
    return Typical(0.0, None if design is None else design.mean(axis=0))


def in_typical_time(likelihood: Likelihood, units: Mapping[str, Dimension]) -> Likelihood:
    """The same data and held values, with the typical time as the unit of time.

    They are left as they are if a held value would then depend on a free one, as λ in exp(-λt^k)
    does on k.
    """
    log_unit = typical(likelihood).log_time
    unknown = dict.fromkeys(likelihood.names, np.full(1, np.nan))
    moved = stretched(units, likelihood.held | unknown, -log_unit)
    held = {name: moved[name] for name in likelihood.held}
    if any(np.isnan(each).any() for each in held.values()):
        return likelihood

    def shifted(x: Array) -> Array:
        return np.where(x > LOG_ZERO, x - log_unit, x)

    rows = {
        kind: replace(
            each, time=shifted(each.time), entry=None if each.entry is None else shifted(each.entry)
        )
        for kind, each in likelihood.rows.items()
    }
    return likelihood.with_rows(rows).holding(held)


def _at_its_boundaries(law: Law) -> Law:
    for name in law.boundaries:
        law = law.without(name).law
    return law


class Pilot:
    """The pilot fit of a model whose units have one shape."""

    family: Law
    """The plain family: the model's law with each of its `boundaries` at 0."""
    dimensions: dict[str, Dimension]
    """Of the parameters that change with the unit of time."""
    scale: str | None
    """The family's one such parameter, if it has just one and that is on a log scale."""
    joint_scale: Mapping[str, float] = {}
    """If the model has no parameter for its time scale: a move that multiplies every life by e."""
    shapes: list[str]
    """The family's free parameters that do not change with the unit of time."""
    point: Point
    errors: dict[str, float]
    """The standard errors of the point's coordinates, or 0 for what is not an MLE."""

    def __init__(self, likelihood: Likelihood, family_time: FamilyTime) -> None:
        model = self.model = likelihood.model
        self.family, self._family_time = _at_its_boundaries(model.law), family_time
        self.dimensions = dimensions(model)
        own = {name: each for name, each in self.dimensions.items() if name not in model.boundaries}
        self._family_dimensions = own
        on_log_scale = [name for name, each in own.items() if not each.signed]
        self.scale = on_log_scale[0] if len(own) == len(on_log_scale) == 1 else None
        not_shapes = {*self.dimensions, *model.coefficients, *model.boundaries}
        self.shapes = [name for name in likelihood.names if name not in not_shapes]

        likelihood = self.standardised(likelihood)
        self._typical = typical(likelihood)
        maximum = self.maximised(likelihood)
        self._likelihood = maximum.likelihood
        self._starting = starting_values(self._likelihood)
        self._fitted, errors = self._mle_or_start(maximum)
        self.errors = dict.fromkeys(model.links, 0.0) | errors
        self.point = stretched(self.dimensions, self._fitted, self._log_stretch(self._fitted))

    # What a model may change

    def standardised(self, likelihood: Likelihood) -> Likelihood:
        """The data in the units of `point`, if the model allows, so that `errors` are in those too.

        Only a model knows whether its covariates would change with the unit of time.
        """
        if not self.dimensions or likelihood.has_covariates:
            return likelihood
        return in_typical_time(likelihood, self.dimensions)

    def maximised(self, likelihood: Likelihood) -> Maximum:
        """The maximum of this likelihood, or of as much of it as has one."""
        return Maximum(likelihood)

    # The fit

    def _log_stretch(self, u: Point) -> Array:
        """log c, where the typical unit's life in typical times is c times that of the point u."""
        return self.model.life(u, self._typical.covariates).offset - self._typical.log_time

    def _family_life(self, u: Point) -> Life:
        return self.model.life(u, None)._replace(law=self.family)

    def _mle_or_start(self, maximum: Maximum) -> tuple[Point, dict[str, float]]:
        """A point and its standard errors.

        A loose MLE of a shape may be wild. It gives way to the starting value, unless a
        likelihood-ratio test rejects that.
        """
        if not maximum.found[0]:
            return self._start(), {}
        deviations = np.sqrt(maximum.peak.covariance[0].diagonal())
        errors = dict(zip(self._likelihood.names, deviations, strict=True))
        if self.scale is not None and any(errors[name] >= LOOSE for name in self.shapes):
            start = self._start()
            null = self._likelihood.holding({name: start[name] for name in self.shapes})
            null_height = Maximum(null).peak.value if null.names else null(null.held)
            rejected = maximum.peak.value[0] - null_height[0] > _REJECTION
            if not rejected:
                return start, {}
        return dict(maximum.point), errors

    def _start(self) -> Point:
        """The family's starting shapes, on a time scale that suits the data."""
        likelihood, starting, scale = self._likelihood, self._starting, self._starting.scale
        if scale is not None or not self._family_dimensions:
            u = likelihood.point(starting.starts()[:, 0])
            return u | {scale: starting.guess(scale, u).centre} if scale in likelihood.names else u
        # With no time scale, the search would fit the shapes too. So stretch the family's own start
        # until, at the typical time, it has the log H that the count of failures gives.
        u = likelihood.point(starting.proposed()[:, 0])
        wanted = np.nan_to_num(self._family_time(-self._log_stretch(u), u))
        reached = self._family_life(u).log_time(starting.middle_level)
        return stretched(self._family_dimensions, u, wanted - reached) | likelihood.held

    # What follows from it

    def spread(self, u: Point, levels: tuple[float, float] = _MOST_LIVES) -> Array:
        """The spread of the family's log time, (x₁ - x₀) / (y₁ - y₀) between two levels y of log H.

        It is 1 / shape for a Weibull, and NaN if unknown. It has the shape (n,) of u's arrays.
        """
        low, high = self._family_life(u).log_time(np.array(levels)[:, None])
        return np.where(np.isfinite(high), (high - low) / np.ptp(levels), np.nan)

    def quantile_amid_the_failures(self) -> tuple[float, float]:
        """The family's log H at the typical time, and log(that quantile of it / the typical time).

        The second is 0 unless the family has a clock of its own, or the level had to be lowered.
        """
        life, log_stretch = self._family_life(self._fitted), self._log_stretch(self._fitted)
        x = self._family_time(np.atleast_1d(-log_stretch), self._fitted)
        level = np.minimum(life.log_cumulative(x), _HIGHEST_LEVEL)
        log_quantile = (life.log_time(level) + log_stretch).item()
        by_count = self._starting.middle_level.item()
        if np.isfinite(log_quantile) and level.item() > by_count - _BELOW_THE_COUNT:
            return level.item(), log_quantile
        return by_count, 0.0
