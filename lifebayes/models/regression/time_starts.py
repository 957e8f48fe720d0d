"""Starting values and step sizes for the slopes of log time.

The slopes start from a least-squares regression of the failures' log times. The base model then
looks at the data with that effect taken out. Other slopes would move the failures, by the mean of
their covariates, and the base is told so.
"""

from functools import cached_property

import numpy as np

from lifebayes.families.law import Model
from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.starts.base import FIRST, MIDDLE, Place, StartingValues
from lifebayes.inference.starts.family import failure_times
from lifebayes.inference.starts.nested import NestedStarts
from lifebayes.models.regression.predictor import Predictor, first_failure, unstretched
from lifebayes.numerics.arrays import Array, Point, column

_PENALTY = 1e-3  # added to the normal equations: the failures alone may not determine every slope
_COLLINEAR = 1e-13  # added to the covariates' correlations, which rounding could make singular


class TimeStarts(NestedStarts):
    def __init__(self, likelihood: Likelihood, time: Predictor, base: Model) -> None:
        self.likelihood, self._time, self._base = likelihood, time, base
        self._free = [name for name in time.slopes if name in likelihood.names]
        model = likelihood.model
        # Where the base has a time scale, it is `sign` times the coordinate `model.scale`.
        self._sign = model.scale_sign * base.scale_sign
        failed = failure_times(likelihood)
        assert failed.covariates is not None
        self._failed_covariates = self._free_columns(failed.covariates).T @ failed.weight
        """(free slopes, batch): the mean over the failures."""
        self._slopes = self._least_squares(failed.covariates, failed.time, failed.weight)
        super().__init__(likelihood, self._look_at(self._slopes))
        if base.scale is not None:
            self.scale = model.scale

    def _look_at(self, slopes: Point) -> StartingValues:
        """The base's, at the times that covariates of zero would give."""
        likelihood = self.likelihood
        moved = unstretched(likelihood, self._time, slopes | likelihood.held).under(self._base)
        held = self._base_names(likelihood.held)
        return starting_values(moved.holding({k: held[k] for k in self._base.links if k in held}))

    def _base_names(self, u: Point) -> Point:
        """With the base's time scale under its own name, if u gives it."""
        own, scale = self._base.scale, self.likelihood.model.scale
        if own is None or (scale is not None and scale not in u):
            return u
        return u | {own: self._sign * u[scale] if scale else np.zeros(1)}

    # The covariates

    def _free_columns(self, covariates: Array) -> Array:
        return covariates[:, [self._time.slopes.index(name) for name in self._free]]

    @property
    def _has_constant(self) -> bool:
        """Whether a free parameter other than the slopes sets the general length of life."""
        model, names = self.likelihood.model, self.likelihood.names
        if model.core.scale is None:
            return len(names) > len(self._free)
        return (model.scale or model.core.scale) in names

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """The mean m of the free slopes' columns X, and W that gives (X - m) W unit covariance."""
        groups = [rows.covariates for k, rows in self.likelihood.rows.items() if k != "hazard"]
        design = self._free_columns(np.concatenate([each for each in groups if each is not None]))
        if len(design) == 0:
            return np.zeros(design.shape[1]), np.eye(design.shape[1])
        mean = design.mean(axis=0) if self._has_constant else np.zeros(design.shape[1])
        centred = design - mean
        size = np.sqrt((centred**2).mean(axis=0))
        size = np.where(size > 0, size, 1.0)
        correlation = centred.T @ centred / (len(design) * np.outer(size, size))
        factor = np.linalg.cholesky(correlation + _COLLINEAR * np.eye(len(size)))
        return mean, np.linalg.inv(factor).T / size[:, None]

    def _least_squares(self, covariates: Array, x: Array, share: Array) -> Point:
        """The free slopes of a regression of log times x, with weights `share`, (rows, batch)."""
        if not self._free:
            return {}
        held, model = self.likelihood.held, self.likelihood.model
        only_held = dict.fromkeys(self._free, np.zeros(1)) | held
        known = self._time.effect(only_held, covariates.T[..., None])
        for each in (model, model.core):  # a time scale that is held is an offset too
            if each.scale in held:
                known = known + each.scale_sign * held[each.scale]
                break
        x = np.where(share > 0, x - known, 0.0)
        mean, whiten = self._whitening
        design = ((self._free_columns(covariates) - mean) @ whiten)[None]  # (batch, rows, slopes)
        if self._has_constant:
            design = design - (share.T @ design[0])[:, None]
        weighted = design.mT * share.T[:, None]
        normal = weighted @ design + _PENALTY * np.eye(len(whiten))
        solution = np.linalg.solve(normal, weighted @ x.T[..., None])
        return dict(zip(self._free, whiten @ solution[..., 0].T, strict=True))

    # Starting values

    def own_starts(self, u: Point, proposal: int) -> Point:
        return self._slopes

    def inner_point(self, u: Point) -> Point:
        pairs = zip(self._free, self._failed_covariates, strict=True)
        shift = sum((mean * (self._slopes[name] - u[name]) for name, mean in pairs), np.zeros(1))
        moved = {MIDDLE: u.get(MIDDLE, self.outline.middle) + shift}
        if self._base.ages:
            first = first_failure(self.likelihood, self._time, u)
            moved[FIRST] = np.minimum(first, self.outline.last + shift)
        return self._base_names(u) | moved

    def filled(self, given: Point, proposal: int = 0) -> Point:
        u, own = super().filled(given, proposal), self._base.scale
        if own is None or self.scale is None or self.scale in u:
            return u
        return u | {self.scale: self._sign * u[own]}

    def matching_scale(self, u: Point) -> Array:
        return np.asarray(self._sign * super().matching_scale(u))

    def place(self, name: str, u: Point) -> Place:
        if name in self._free:
            whitened = self._whitening[1][self._free.index(name)]
            return self.usual_place(u[name], self.time_unit(u) * np.linalg.norm(whitened))
        if name == self.scale:
            return self.usual_place(self.matching_scale(u), self.time_unit(u))
        return super().place(name, u)

    # Step sizes

    def time_like(self, name: str) -> bool:
        return name == self.scale or name in self._time.slopes

    def pull_on_scale(self, name: str) -> float:
        return -float(self._whitening[0][self._free.index(name)]) if name in self._free else 0.0

    def time_unit(self, u: Point) -> Array:
        """With no time scale, it is the spread of the data, widened as log H grows flatter.

        A slope's plausible range grows without limit as a shape falls to 0. The root mean square
        of 1 and the widening follows that smoothly, and stays put as the shape rises.
        """
        if self.inner.scale is not None:
            return super().time_unit(u)
        _, middle, _, spread = self.outline
        before, after = (self.family_level(middle + by * spread, u) for by in (-0.5, 0.5))
        widening = np.where(after > before, 1 / (after - before), 1.0)
        return np.asarray(spread * np.sqrt((1 + widening**2) / 2))

    def finest_unit(self, u: Point) -> Array:
        return self._look_at(u).finest_unit(self._base_names(u))

    def limits(self, names: tuple[str, ...]) -> Array:
        """An age is that of covariates of zero, which the slopes can move without limit."""
        moving = [bool(self._free) and name in self._base.ages for name in names]
        return np.where(moving, np.inf, super().limits(names))

    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        """Slopes move along the whitened covariates, and leave the mean unit's life as it is."""
        own = self._base.scale
        renamed = tuple(own if own and name == self.scale else name for name in names)
        metric = super().metric(u, unit, renamed, drag)
        if self.scale in names:
            j = names.index(self.scale)
            metric[:, j] *= self._sign
            metric[..., j] *= self._sign
        if not self._free:
            return metric
        mean, whiten = self._whitening
        slopes = np.array([names.index(name) for name in self._free])
        step = column(np.minimum(unit, self.room(u)), 3)
        metric[:, slopes[:, None], slopes] = whiten * step
        model = self.likelihood.model
        signs = dict.fromkeys(model.ages, 1.0)
        if self.scale is not None:
            signs[self.scale] = model.scale_sign if model.scale else model.core.scale_sign
        for name, sign in signs.items():
            if name in names:
                metric[:, names.index(name), slopes] = -sign * (mean @ whiten) * step[:, 0]
        return metric
