"""Newton's method for many functions at once, which tells a peak from a ridge that never ends.

A *lane* is one of the simultaneous searches. Each has a *metric*: a matrix whose columns are
moves of moderate effect, such that the curvature of a log-likelihood along each is about the
number of failures. Steps, tolerances and curvatures are all measured in those columns' units.

`maximise` is safeguarded and copes with any start. In each iteration, for every lane, it

1. takes the value, gradient and Hessian at a trial point, by differences on a stencil;
2. accepts the point if it is no lower, and plans a Newton step within a trust region (`_accept`),
   or else corrects or shortens the last step (`_reject`);
3. turns and shrinks the stencil to fit the curvature that it found;
4. asks whether the lane is at a peak, on a level ridge, running away or stuck (`_judge`).

`newton` is the bare iteration, for starts known to be good. It makes a bootstrap up to six times
faster. Sections cited are of Nocedal and Wright (2006), "Numerical Optimization". scipy's
optimisers take one function at a time, and none tells a level ridge from a peak.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.inference.peak import Ending, Peak
from lifebayes.numerics.arrays import Array, column
from lifebayes.numerics.stencil import STEP, Local

Objective = Callable[[Array, Array, Array], Local]
"""(points (d, n), stencil axes (n, d, d), which lanes these are, in order) -> derivatives."""

# How the search moves. These were found by trial, and affect only whether it arrives in time.
_ITERATIONS = 150
_BARE_ITERATIONS = 8  # of `newton`; a good start needs three to five
_FIRST_RADIUS = 1.5  # of the trust region: a factor of 4.5 in a shape
_LEAST_RADIUS = 1e-3  # a third of the stencil's step, within which the derivatives surely hold
_RETREAT = 4  # the factor by which a rejected step is shortened
_CORRECTIONS = 3  # of one step, each of which roughly squares its distance from a ridge's crest
_ROUNDING = 1e-12  # relative, of a log-likelihood: a fall this small is no fall

# When it stops.
TOLERANCE = 1e-7  # of the last step; taking it leaves an error of about its square
_NOISY_STEP = 1e-3  # rounding can keep steps this long at a peak; along a ridge they are near 1
_NO_GAIN = 1e-7  # slope × step, below which a point is stationary: 0.0003 standard errors away
_LEVEL = 2e-8  # curvature per failure below which a direction is level: a standard error of 7,000
SHALLOW = 100.0  # a variance above which rounding on a plateau could pass for the curvature
_UNKNOWN_TRIALS = 16  # by when shortening the step would have got clear of a chance NaN
_GRACE = 4  # iterations in which a poor start may move past the limits without having run away

# Curvature per failure along the stencil's axes, which is 1 where the stencil fits the function.
_FITTING = 30.0  # below this the derivatives are accurate
_TOO_COARSE = 1e5  # above this even the gradient's sign is in doubt
_OVERFLOWING = 1e100  # above this, products of the derivatives could overflow
_SHORTEST_AXIS = 1e-14  # of a stencil; a shorter step is lost when added to a coordinate

# `_confirm` looks this far from an apparent peak, in the metric's units or in standard errors if
# that is nearer, and wants this share of the fall that the curvature predicts.
_CONFIRMING_DISTANCE, _CONFIRMING_SHARE = 0.3, 0.1


def fitted_steps(curvature: Array, failures: Array) -> Array:
    """Stencil steps (n, d) along principal axes with these curvatures (n, d).

    A log-likelihood bends over a distance of about √(failures / curvature). The step is `STEP`
    times that, and never more than `STEP`.
    """
    return np.asarray(STEP * np.sqrt(np.minimum(1.0, failures[:, None] / curvature)))


class _Search(NamedTuple):
    """The lanes still climbing, which lie along the first axis of each array."""

    lanes: Array
    metric: Array
    failures: Array
    summit: Array
    """(n, d): the highest point so far, and `best` its value."""
    best: Array
    move: Array
    """(n, d): the planned step. The next trial is at summit + move + correction."""
    correction: Array
    corrections: Array
    """How many times this step has been corrected."""
    stride: Array
    """The step's longest component, and `radius` the most that it may be."""
    radius: Array
    basis: Array
    """(n, d, d): the stencil's directions, and `lengths` (n, d) its steps, in metric units."""
    lengths: Array
    unknown_trials: Array
    """How many trials have met a NaN."""

    @classmethod
    def begin(cls, start: Array, metric: Array, failures: Array) -> "_Search":
        d, n = start.shape
        return cls(
            lanes=np.arange(n),
            metric=metric,
            failures=failures,
            summit=start.T,
            best=np.full(n, -np.inf),
            move=np.zeros((n, d)),
            correction=np.zeros((n, d)),
            corrections=np.zeros(n),
            stride=np.full(n, np.inf),
            radius=np.full(n, _FIRST_RADIUS),
            basis=np.zeros((n, d, d)) + np.eye(d),
            lengths=np.full((n, d), STEP),
            unknown_trials=np.zeros(n),
        )

    def where(self, chosen: Array, other: "_Search") -> "_Search":
        """This state for the chosen lanes, and the other for the rest."""
        pairs = zip(self, other, strict=True)
        return _Search(*(a if a is b else np.where(column(chosen, a.ndim), a, b) for a, b in pairs))


class _Quadratic(NamedTuple):
    """The function about a trial point, along the principal axes `basis` (n, d, d) of its Hessian.

    A step s (n, d) along those axes is predicted to add Σ slope × s - curvature × s² / 2.
    """

    value: Array
    defined: Array
    """Whether the whole stencil had usable values."""
    basis: Array
    slope: Array
    curvature: Array
    """Of minus the function, least first; `size` is its absolute value."""
    size: Array
    coarseness: Array
    """The greatest curvature per failure along the axes of the stencil that was used."""

    @classmethod
    def read(cls, local: Local, basis: Array, lengths: Array, failures: Array) -> "_Quadratic":
        """From derivatives per step of a stencil with these directions and lengths."""
        coarseness = np.abs(local.hessian).max(axis=(1, 2)) / (failures * STEP**2)
        defined = coarseness < _OVERFLOWING
        to_metric = basis / lengths[:, None]
        information = to_metric @ -local.hessian @ to_metric.mT
        information[~defined] = np.eye(lengths.shape[1])
        curvature, axes = np.linalg.eigh(information)
        slope = (local.gradient[:, None] @ to_metric.mT @ axes)[:, 0]
        size = np.maximum(np.abs(curvature), np.finfo(float).tiny)
        return cls(local.value, defined, axes, slope, curvature, size, coarseness)

    def step(self, radius: Array) -> Array:
        """Newton's step with the eigenvalues made positive (§3.4), cut to a trust region (§4).

        A stencil that was far too coarse gives no step, and is tried again where it is, shrunk.
        """
        reach = np.where(self.coarseness < _TOO_COARSE, radius, 0.0)[:, None]
        return np.asarray(np.minimum(np.maximum(self.slope / self.size, -reach), reach))

    def step_to_crest(self, radius: Array) -> Array:
        """The same, but not along the flattest axis, which is the direction of a ridge."""
        step = self.step(radius)
        step[np.arange(len(step)), self.size.argmin(axis=1)] = 0.0
        return step

    def gain(self, step: Array) -> Array:
        """Slope × step. The rise that a full Newton step promises is half of this."""
        return np.asarray((self.slope * step).sum(axis=1))

    def move(self, step: Array, metric: Array) -> Array:
        """A step (n, d) along the principal axes, in the function's own coordinates."""
        return np.asarray(metric @ (self.basis @ step[..., None]))[..., 0]

    def stencil_lengths(self, failures: Array) -> Array:
        """For the next stencil. The floor is below `_SHORTEST_AXIS`, so that such a lane stops."""
        return np.asarray(np.maximum(fitted_steps(self.size, failures), _SHORTEST_AXIS / 10))


def _accept(search: _Search, trial: Array, quadratic: _Quadratic, step: Array) -> _Search:
    """Move to the trial point and plan the next step. The trust region doubles if it binds."""
    stride = np.abs(step).max(axis=1)
    return search._replace(
        summit=trial,
        best=quadratic.value,
        move=quadratic.move(step, search.metric),
        correction=np.zeros(trial.shape),
        corrections=np.zeros(len(trial)),
        stride=stride,
        radius=np.where(stride >= search.radius, 2 * search.radius, search.radius),
        basis=quadratic.basis,
        lengths=quadratic.stencil_lengths(search.failures),
    )


def _reject(search: _Search, quadratic: _Quadratic) -> _Search:
    """After a trial that was no higher, correct the step if that promises a rise, or shorten it.

    A straight step falls off a curved ridge. Climbing back to the crest before judging the step
    (the second-order correction of §15.6) lets a search follow the ridge in long strides.
    """
    # A stencil whose centre has a value, but not its edge, may fit if it is smaller.
    edge_undefined = np.isfinite(quadratic.value) & ~quadratic.defined
    unknown = np.isnan(quadratic.coarseness) & (quadratic.value != -np.inf)
    shorter = search._replace(
        move=search.move / _RETREAT,
        correction=search.correction / _RETREAT**2,  # a ridge curves away as the step's square
        corrections=np.zeros(len(search.lanes)),
        stride=search.stride / _RETREAT,
        radius=np.clip(search.stride / 2, _LEAST_RADIUS, search.radius),
        lengths=np.where(edge_undefined[:, None], search.lengths / _RETREAT, search.lengths),
        unknown_trials=np.where(unknown, search.unknown_trials + 1, search.unknown_trials),
    )
    step = quadratic.step_to_crest(search.radius)
    promising = quadratic.defined & (quadratic.value + quadratic.gain(step) > search.best)
    promising &= search.corrections < _CORRECTIONS
    if not promising.any():
        return shorter
    corrected = search._replace(
        correction=search.correction + quadratic.move(step, search.metric),
        corrections=search.corrections + 1,
        basis=quadratic.basis,
        lengths=quadratic.stencil_lengths(search.failures),
    )
    return corrected.where(promising, shorter)


def _judge(search: _Search, quadratic: _Quadratic, step: Array, tolerance: float) -> Array:
    """The `Ending` of each lane, supposing that its trial point is accepted."""
    stride, least = np.abs(step).max(axis=1), quadratic.curvature[:, 0] / search.failures
    accurate, stationary = quadratic.coarseness < _FITTING, quadratic.gain(step) < _NO_GAIN
    # Near a peak Newton's steps shrink quickly, unless rounding has taken over.
    stalled = (stride < _NOISY_STEP) & (stride > search.stride / 2)
    converged = stationary & ((stride < TOLERANCE) | stalled)
    if tolerance > TOLERANCE:  # a rough search asks for a short step alone
        converged |= stride < tolerance
    ending = np.full(len(stride), Ending.UNFINISHED.value)
    ending[accurate & stationary & (np.abs(least) < _LEVEL)] = Ending.LEVEL
    ending[accurate & converged & (least > _LEVEL)] = Ending.PEAK
    return ending


def _is_stuck(search: _Search, quadratic: _Quadratic) -> Array:
    """Lanes with nowhere to retreat to after a rejected trial."""
    bad_start = (search.best == -np.inf) & ~np.isfinite(quadratic.value)
    no_room = search.lengths.min(axis=1) < _SHORTEST_AXIS
    return np.asarray(bad_start | no_room | (search.unknown_trials >= _UNKNOWN_TRIALS))


def maximise(
    objective: Objective,
    start: Array,
    metric: Array,
    failures: Array,
    limits: Array,
    *,
    iterations: int = _ITERATIONS,
    tolerance: float = TOLERANCE,
) -> Peak:
    """Climb from `start` (d, n) by Newton's method within a trust region.

    A lane stops at a step shorter than `tolerance`, on a level ridge, once a coordinate is further
    from its start than `limits` (d,) allow, against unknown values, or after `iterations`
    evaluations. The `metric` is (d, d) or (n, d, d), and `failures` is (n,) or one for all.
    """
    n = start.shape[1]
    peak, failures = Peak.unfinished(start, metric), np.maximum(failures, np.ones(n))
    search = _Search.begin(start, peak.metric, failures)
    last_stride = np.zeros(n)
    for iteration in range(1, iterations + 1):
        trial = search.summit + search.move + search.correction
        axes = search.metric @ (search.basis * search.lengths[:, None])
        local = objective(trial.T, axes, search.lanes)
        quadratic = _Quadratic.read(local, search.basis, search.lengths, search.failures)
        step = quadratic.step(search.radius)
        slack = _ROUNDING * (1 + np.abs(search.best))
        rose = quadratic.defined & (quadratic.value >= search.best - slack)

        ending = np.where(rose, _judge(search, quadratic, step, tolerance), Ending.UNFINISHED.value)
        ended = ending != Ending.UNFINISHED.value
        following = _accept(search, trial, quadratic, step)
        if not rose.all():
            following = following.where(rose, _reject(search, quadratic))
            stuck = ~rose & _is_stuck(following, quadratic)
            ending[stuck & (following.unknown_trials > 0)] = Ending.UNKNOWN
            ended |= stuck
        search = following
        if iteration > _GRACE:
            strayed = ~ended & (np.abs(search.summit - start.T[search.lanes]) > limits).any(axis=1)
            ending[strayed] = Ending.STRAYED
            ended |= strayed
        ended |= iteration == iterations

        if ended.any():
            done, basis = search.lanes[ended], search.basis[ended]
            # At a peak the planned step is taken unseen, since it is short.
            last_step = np.where(column(ending == Ending.PEAK.value, 2), search.move, 0.0)
            peak.u[:, done] = (search.summit + last_step)[ended].T
            peak.value[done], peak.ending[done] = search.best[ended], ending[ended]
            peak.spread[done] = basis / quadratic.size[ended][:, None] @ basis.mT
            last_stride[done] = search.stride[ended]
            if ended.all():
                break
            going = np.flatnonzero(~ended)
            search = _Search(*(each.take(going, axis=0) for each in search))

    shallow = peak.spread.trace(axis1=1, axis2=2) > SHALLOW
    if len(doubtful := np.flatnonzero(peak.found & (shallow | (last_stride > tolerance)))):
        apparent = peak.take(doubtful)
        peak.ending[doubtful] = _confirm(objective, apparent, doubtful, failures[doubtful])
    return peak


def _confirm(objective: Objective, peak: Peak, lanes: Array, failures: Array) -> Array:
    """The `Ending` of apparent peaks whose curvature may be only rounding error.

    At a true peak the crest falls away on both sides along the flattest axis, much as the
    curvature predicts. That is tested up to a hundred stencil steps out, where the fall is 10,000
    times what the stencil saw and the rounding error is no larger.
    """
    variances, axes = np.linalg.eigh(peak.spread)
    variance, flattest = variances[:, -1], (peak.metric @ axes[..., -1:])[..., 0]
    distance = _CONFIRMING_DISTANCE * np.minimum(1.0, np.sqrt(variance))
    least_fall = _CONFIRMING_SHARE * distance**2 / (2 * variance)
    out = flattest * distance[:, None]

    def crest(trial: Array) -> Array:
        """The greatest value across the ridge from each trial point (n, d)."""
        basis, lengths = axes, fitted_steps(1 / variances, failures)
        for _ in range(2 * _CORRECTIONS):
            local = objective(trial.T, peak.metric @ (basis * lengths[:, None]), lanes)
            quadratic = _Quadratic.read(local, basis, lengths, failures)
            step = np.nan_to_num(quadratic.step_to_crest(np.full(len(lanes), _FIRST_RADIUS)))
            rise = np.nan_to_num(quadratic.gain(step)) / 2
            if not (rise > least_fall).any():
                break
            trial = trial + quadratic.move(step, peak.metric)
            basis, lengths = quadratic.basis, quadratic.stencil_lengths(failures)
        return np.asarray(quadratic.value + rise)

    fall = peak.value - np.maximum(crest(peak.u.T + out), crest(peak.u.T - out))
    ending = np.where(fall > least_fall, Ending.PEAK, Ending.LEVEL)
    return np.where(np.isnan(fall), Ending.UNKNOWN, ending)


def newton(
    objective: Objective,
    start: Array,
    metric: Array,
    failures: Array,
    stencil_step: float,
    tolerance: float,
) -> Peak:
    """Newton's method with a fixed stencil and no safeguard but a cap on the step.

    It finds only plain peaks: those reached in a few iterations, with every curvature near to
    what the metric implies. Other lanes are left unfinished, for `maximise`. Steps and curvatures
    are worked out per step of the stencil.
    """
    peak = Peak.unfinished(start, metric)
    lanes, at, axes = np.arange(start.shape[1]), start, peak.metric * stencil_step
    cap = _FIRST_RADIUS / stencil_step
    for _ in range(_BARE_ITERATIONS):
        value, gradient, hessian = objective(at, axes, lanes)
        defined = np.isfinite(hessian).all(axis=(1, 2), keepdims=True)
        hessian = np.where(defined, hessian, 0.0)  # such a lane is then not plain
        curvature, basis = np.linalg.eigh(-hessian)
        slope = (gradient[:, None] @ basis)[:, 0]
        step = np.minimum(np.maximum(slope / np.abs(curvature), -cap), cap)
        at = at + (axes @ basis @ step[..., None])[..., 0].T
        going = np.abs(step).max(axis=1) > tolerance / stencil_step
        if going.all():
            continue
        curvature = curvature / stencil_step**2
        least, greatest = curvature[:, 0], curvature[:, -1]
        as_implied = (least > 1 / SHALLOW) & (greatest < _FITTING * failures[lanes])
        plain = ~going & as_implied & np.isfinite(value + at.sum(axis=0))
        done, basis = lanes[plain], basis[plain]
        peak.u[:, done], peak.ending[done] = at[:, plain], Ending.PEAK
        peak.value[done] = (value + (slope * step).sum(axis=1) / 2)[plain]
        peak.spread[done] = basis / curvature[plain][:, None] @ basis.mT
        if not going.any():
            break
        lanes, at, axes = lanes[going], at[:, going], axes[going]
    return peak
