"""Newton's method for many functions at once, which tells a peak from a ridge that never ends."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lifebayes.numerics.arrays import Array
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
        self.metric = self.metric.copy()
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


def maximise(
    objective: Objective, start: Array, metric: Array, failures: Array, limits: Array
) -> Peak:
    """Climb from `start` (d, n). The stencil turns and shrinks to fit the curvature it meets."""
    d, n = start.shape
    metric = np.broadcast_to(metric, (n, d, d))
    peak = Peak(
        start.copy(), np.empty(n), np.zeros(n, dtype=bool), np.full((n, d, d), np.nan), metric
    )
    lanes, anchor, origin = np.arange(n), start.T, start.T
    size = np.maximum(failures, np.ones(n))[:, None]
    basis, lengths = np.broadcast_to(np.eye(d), (n, d, d)), np.full((n, d), STEP)
    move, best, radius, stride = (
        np.zeros((n, d)),
        np.full(n, -np.inf),
        np.full(n, 1.5),
        np.full(n, np.inf),
    )
    for iteration in range(_ITERATIONS):
        at = anchor + move
        value, gradient, hessian = objective(at.T, metric @ (basis * lengths[:, None]), lanes)
        roughness = np.abs(hessian).reshape(-1, d * d).max(axis=1) / (size[:, 0] * STEP**2)
        rose = (roughness < 1e100) & (value >= best - 1e-12 * (1 + np.abs(best)))
        all_rose = rose.all()
        dual = basis / lengths[:, None]
        information = dual @ -hessian @ dual.mT
        if not all_rose:
            information[~rose] = np.eye(d)
        curvature, turned = _eigen(information)
        slope = (gradient[:, None] @ dual.mT @ turned)[:, 0]
        bend = np.maximum(np.abs(curvature), 1e-300)
        # A stencil far too coarse for the curvature gives a gradient not worth following.
        reach = (radius * (roughness < 1e5))[:, None]
        step = np.minimum(np.maximum(slope / bend, -reach), reach)
        longest, gain = np.abs(step).max(axis=1), (step * slope).sum(axis=1)
        least = curvature.min(axis=1) / size[:, 0]
        quiet = rose & (gain < 1e-7) & (roughness < 30)
        # Rounding can keep the steps from shrinking at a true peak; along a ridge they stay long.
        found = (
            quiet
            & (least > _LEVEL)
            & ((longest < _SETTLED) | ((longest < 1e-4) & (longest > stride / 2)))
        )
        ended = found | (quiet & (np.abs(least) < _LEVEL))
        forward = (metric @ (turned @ step[..., None]))[..., 0]
        fitted = np.maximum(STEP * np.sqrt(np.minimum(1.0, size / bend)), 1e-15)
        grown = np.where(longest >= radius, 2 * radius, radius)
        if all_rose:
            anchor, best, move, basis, lengths, radius, stride = (
                at,
                value,
                forward,
                turned,
                fitted,
                grown,
                longest,
            )
        else:
            up = rose[:, None]
            anchor, move = np.where(up, at, anchor), np.where(up, forward, move / 4)
            # Where only the stencil's edge is undefined, a smaller one may fit.
            cramped = (np.isfinite(value) & ~(roughness < 1e100))[:, None]
            basis = np.where(up[..., None], turned, basis)
            lengths = np.where(up, fitted, np.where(cramped, lengths / 4, lengths))
            best, radius = np.where(rose, value, best), np.where(rose, grown, stride / 2)
            stride = np.where(rose, longest, stride / 4)
            radius = np.where(
                np.isfinite(radius) & (radius > 1e-3),
                radius,
                np.where(np.isfinite(radius), 1e-3, 1.5),
            )
            ended |= ~rose & (
                (~np.isfinite(value) & (best == -np.inf)) | (lengths.min(axis=1) < 1e-14)
            )
        if iteration > 3:
            ended |= (np.abs(anchor - origin) > limits).any(axis=1) | (iteration == _ITERATIONS - 1)
        if ended.any():
            done, here = lanes[ended], found[ended]
            peak.u[:, done] = (anchor[ended] + here[:, None] * np.nan_to_num(move[ended])).T
            peak.value[done], peak.found[done] = best[ended], here
            peak.spread[done] = turned[ended] / bend[ended][:, None] @ turned[ended].mT
            if len(done) == len(lanes):
                break
            keep = np.flatnonzero(~ended)
            state: tuple[Array, ...] = (
                lanes,
                anchor,
                origin,
                size,
                basis,
                lengths,
                move,
                best,
                radius,
                stride,
                metric,
            )
            lanes, anchor, origin, size, basis, lengths, move, best, radius, stride, metric = (
                each.take(keep, axis=0) for each in state
            )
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
