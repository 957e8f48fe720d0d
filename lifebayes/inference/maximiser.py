"""Newton's method for many functions at once, which tells a peak from a ridge that never ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, column
from lifebayes.numerics.stencil import STEP, Local

Objective = Callable[[Array, Array, Array], Local]
"""(points (d, n), stencil axes (n, d, d), which lanes these are) -> derivatives."""

_ITERATIONS = 150
_SETTLED = 1e-7  # of the last step, in the metric's units; taking it leaves about its square
_LEVEL = 2e-8  # curvature per failure below which a direction is level: a standard error of 7,000


@dataclass
class Peak:
    """Where each search ended. Unless `found`, it was still travelling along a ridge."""

    u: Array
    value: Array
    found: Array
    spread: Array
    """The inverse of minus the Hessian, in the metric's coordinates."""
    metric: Array

    @property
    def covariance(self) -> Array:
        return np.asarray(self.metric @ self.spread @ self.metric.mT)

    def put(self, lanes: Array, other: "Peak") -> None:
        self.u[:, lanes], self.value[lanes], self.found[lanes] = other.u, other.value, other.found
        self.spread[lanes], self.metric[lanes] = other.spread, other.metric

    def best_of(self, starts: int) -> "Peak":
        """The highest of several searches a lane. A peak below a ridge is no maximum."""
        if starts == 1:
            return self
        rounding = 1e-9 + 1e-13 * np.abs(self.value)
        height = np.fmax(self.value + 10 * rounding * self.found, -np.inf).reshape(starts, -1)
        # Of searches that met the same peak, the earliest had the best-fitting stencil.
        height = height >= np.fmin(
            height.max(axis=0) - rounding.reshape(starts, -1).min(axis=0), height.max(axis=0)
        )
        lanes = height.argmax(axis=0) * height.shape[1] + np.arange(height.shape[1])
        return Peak(
            self.u[:, lanes],
            self.value[lanes],
            self.found[lanes],
            self.spread[lanes],
            self.metric[lanes],
        )


def _eigen(matrices: Array) -> tuple[Array, Array]:
    """`eigh`, by a rotation where many 2 × 2 matrices make that several times faster."""
    if matrices.shape[1] != 2 or len(matrices) < 50:
        return np.linalg.eigh(matrices)
    a, b, c = matrices[:, 0, 0], matrices[:, 0, 1], matrices[:, 1, 1]
    angle = np.arctan2(2 * b, a - c) / 2
    cos, sin, radius = np.cos(angle), np.sin(angle), np.hypot((a - c) / 2, b)
    values = np.stack([(a + c) / 2 + radius, (a + c) / 2 - radius], axis=1)
    return values, np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)


class _Search(NamedTuple):
    """The lanes still climbing, along the first axis of each array."""

    lanes: Array
    anchor: Array
    """The highest point so far."""
    best: Array
    move: Array
    """From the anchor to the point to try next."""
    stride: Array
    """The length of that move, and `radius` the most it may be, in the metric's units."""
    radius: Array
    basis: Array
    """The stencil's directions, and `lengths` its steps, in the metric's coordinates."""
    lengths: Array
    metric: Array
    size: Array
    """The number of failures, to which the curvature is roughly proportional."""


class _Verdict(NamedTuple):
    found: Array
    level: Array
    curvature: Array


def _advance(
    search: _Search, at: Array, local: Local, usable: Array, tolerance: float
) -> tuple[_Search, _Verdict]:
    """Accept the point tried, and plan Newton's step from it."""
    dual = search.basis / search.lengths[:, None]
    information = dual @ -local.hessian @ dual.mT
    information[~usable] = np.eye(at.shape[1])
    curvature, basis = _eigen(information)
    slope = (local.gradient[:, None] @ dual.mT @ basis)[:, 0]
    bend = np.maximum(np.abs(curvature), 1e-300)
    # A stencil far too coarse for the curvature gives a gradient not worth following.
    roughness = np.abs(local.hessian).max(axis=(1, 2)) / (search.size * STEP**2)
    reach = (search.radius * (roughness < 1e5))[:, None]
    step = np.minimum(np.maximum(slope / bend, -reach), reach)
    stride, least = np.abs(step).max(axis=1), curvature.min(axis=1) / search.size
    still = usable & ((step * slope).sum(axis=1) < 1e-7) & (roughness < 30)
    # Rounding can keep the steps from shrinking at a true peak; along a ridge they stay long.
    settled = (stride < _SETTLED) | ((stride < 1e-4) & (stride > search.stride / 2))
    following = search._replace(
        anchor=at,
        best=local.value,
        move=(search.metric @ (basis @ step[..., None]))[..., 0],
        stride=stride,
        radius=np.where(stride >= search.radius, 2 * search.radius, search.radius),
        basis=basis,
        lengths=np.maximum(STEP * np.sqrt(np.minimum(1.0, search.size[:, None] / bend)), 1e-15),
    )
    close = usable & (roughness < 30) & (stride < tolerance) & (tolerance > _SETTLED)
    found, level = (close | still & settled) & (least > _LEVEL), still & (np.abs(least) < _LEVEL)
    return following, _Verdict(found, level, bend)


def _retreat(search: _Search, cramped: Array) -> _Search:
    """Try a shorter move and, where only the stencil's edge was undefined, a smaller stencil."""
    return search._replace(
        move=search.move / 4,
        stride=search.stride / 4,
        radius=np.clip(search.stride / 2, 1e-3, search.radius),
        lengths=np.where(cramped[:, None], search.lengths / 4, search.lengths),
    )


def maximise(
    objective: Objective,
    start: Array,
    metric: Array,
    failures: Array,
    limits: Array,
    *,
    iterations: int = _ITERATIONS,
    tolerance: float = _SETTLED,
) -> Peak:
    """Climb from `start` (d, n). The stencil turns and shrinks to fit the curvature it meets.

    A lane stops at a Newton step shorter than `tolerance` in the metric's units, which leaves an
    error of about its square, or unfound at its highest point after `iterations` evaluations.
    """
    d, n = start.shape
    square, one = np.zeros((n, d, d)), np.ones(n)
    peak = Peak(
        start.copy(), np.empty(n), np.zeros(n, dtype=bool), square + np.nan, square + metric
    )
    search = _Search(
        lanes=np.arange(n),
        anchor=start.T,
        best=-np.inf * one,
        move=np.zeros((n, d)),
        stride=np.inf * one,
        radius=1.5 * one,
        basis=square + np.eye(d),
        lengths=np.full((n, d), STEP),
        metric=peak.metric,
        size=np.maximum(failures, one),
    )
    for iteration in range(iterations):
        at = search.anchor + search.move
        local = objective(
            at.T, search.metric @ (search.basis * search.lengths[:, None]), search.lanes
        )
        defined = np.abs(local.hessian).max(axis=(1, 2)) < 1e100
        rose = defined & (local.value >= search.best - 1e-12 * (1 + np.abs(search.best)))
        following, verdict = _advance(search, at, local, rose, tolerance)
        ended = verdict.found | verdict.level
        if not rose.all():
            finite = np.isfinite(local.value)
            back = _retreat(search, finite & ~defined)
            pairs = zip(following, back, strict=True)
            following = _Search(*(np.where(column(rose, a.ndim), a, b) for a, b in pairs))
            ended |= ~rose & (
                (~finite & (back.best == -np.inf)) | (back.lengths.min(axis=1) < 1e-14)
            )
        search = following
        if iteration > 3:
            strayed = np.abs(search.anchor - start.T[search.lanes]) > limits
            ended |= strayed.any(axis=1)
        ended |= iteration == iterations - 1
        if ended.any():
            done, found, basis = search.lanes[ended], verdict.found[ended], search.basis[ended]
            peak.u[:, done] = (search.anchor[ended] + found[:, None] * search.move[ended]).T
            peak.value[done], peak.found[done] = search.best[ended], found
            peak.spread[done] = basis / verdict.curvature[ended][:, None] @ basis.mT
            if ended.all():
                break
            keep = np.flatnonzero(~ended)
            search = _Search(*(each.take(keep, axis=0) for each in search))
    _confirm(objective, peak)
    return peak


def _confirm(objective: Objective, peak: Peak) -> None:
    """On a plateau, rounding can pass for slight curvature. A long stencil tells them apart."""
    lanes = np.flatnonzero(peak.found & (peak.spread.trace(axis1=1, axis2=2) > 100))
    if len(lanes):
        variances, directions = np.linalg.eigh(peak.spread[lanes])
        lengths = np.minimum(0.1, STEP * np.sqrt(np.abs(variances)))
        lengths[:, -1] = 0.05
        axes = peak.metric[lanes] @ (directions * lengths[:, None])
        bend = -objective(peak.u[:, lanes], axes, lanes).hessian[:, -1, -1] / 0.05**2
        peak.found[lanes] = ~(np.abs(bend) * variances[:, -1] < 0.1)
