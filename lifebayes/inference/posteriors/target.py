"""Likelihood times prior: the density that every posterior method works on."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from lifebayes.errors import NoEstimateError
from lifebayes.families.wrapped import EDGE, LOG_GAP, THRESHOLD
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maximiser import Objective, maximise
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors import propriety
from lifebayes.inference.posteriors.assignment import stated_link, working_link
from lifebayes.inference.posteriors.data_priors.weak_densities import Normal
from lifebayes.inference.posteriors.rules.log_density import Coordinates, LogDensity, LogFactor
from lifebayes.inference.power import PowerSlice
from lifebayes.inference.starts.plain import StartingValues
from lifebayes.inference.starts.wrapped import starting_values
from lifebayes.numerics.arrays import Array, Point, pick, softplus
from lifebayes.numerics.axis import Guess
from lifebayes.numerics.links import POSITIVE, Link
from lifebayes.numerics.stencil import Local, differentiate
from lifebayes.priors import OnQuantile, Prior

_FARTHEST = 40.0  # a prior can hold a mode that the likelihood alone would let run away
_EXACT_FARTHEST = 1e4  # in its own units, for a coordinate that rounding does not swamp
_ROUGH: dict[str, Any] = {"iterations": 24, "tolerance": 0.02}
_SAME_TIME = 1e-12  # a prior that ends this near the first failure, in logs, ends at it


class Target(LogDensity):
    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self.likelihood, self.priors = likelihood, priors
        law = self.law = likelihood.law
        self._life = next((p for p in priors.values() if isinstance(p, OnQuantile)), None)

        scale = self.starting.law.scale if law.added else law.scale
        threshold = THRESHOLD if THRESHOLD in law.added else None
        self.led_by_prior = {
            name
            for name, prior in priors.items()
            if isinstance(prior, Normal) and prior.carries_the_unit
            if scale is None and name != law.power and name not in law.slopes
        }
        """The parameters that carry the unit of time where the law declares nothing of them. Only
        their weak priors know where they lie, and how they follow the others."""

        # Most quantities are monotone in the power or the scale, so those go innermost.
        def depth(name: str) -> tuple[bool, ...]:
            return (
                priors[name] is self._life,
                name == law.power,
                name == scale,
                name == threshold and bool(law.slopes),  # its range depends on them
                name in self.led_by_prior,
                name in law.slopes,
                name not in law.added,
                name not in law.coefficients,  # an ancillary intercept follows its slopes
                name in law.coefficients and bool(priors[name]._refers_to()),
            )

        self.names = tuple(sorted(likelihood.names, key=depth))
        self._stated = {name: stated_link(priors[name], law.links[name]) for name in self.names}
        self.links = {name: working_link(priors[name], self._stated[name]) for name in self.names}
        self._log_mass = sum(priors[name]._log_mass(self.links[name]) for name in self.names)
        self._edge: Array | None = None
        if law.added:
            propriety.refuse_unsuitable_priors(likelihood, priors, self.links)
        if threshold in self.names and not law.slopes:
            self._end_at_first_failure()
        self.narrowed = {
            name
            for name in self.names
            if self.links[name] != law.links[name] or priors[name] is self._life
        }
        """The parameters whose coordinates are not the law's own."""
        self._rates = {name for prior in priors.values() for name in prior._refers_to()}
        if threshold in self.names and (self._edge is not None or law.slopes):
            self._refuse_spike()

    def _end_at_first_failure(self) -> None:
        """The likelihood ends there, perhaps in a pole, which the link moves out to infinity."""
        link, edges = self.links[THRESHOLD], self.likelihood.first_failure()
        edge = float(edges[0])
        assert (edges == edge).all()  # samples that differ are taken one at a time
        if edge == np.inf or np.log(link.high) < edge - _SAME_TIME:
            return
        first = min(float(np.exp(edge)), link.high)
        if first <= link.low:
            raise NoEstimateError(
                f"There is no Bayes estimate: a unit had failed by time {first:g}, and the prior"
                f" {self.priors[THRESHOLD]!r} gives no weight to a threshold before that. Widen it."
            )
        self._edge, self.links[THRESHOLD] = np.array(edge), Link(link.low, first)

    def _refuse_spike(self) -> None:
        if self.size > 1:
            return
        ties, covariates = propriety.tied_first_failures(self.likelihood)
        if ties < 2:
            return
        approach, link = propriety.LOG_GAPS, self.links[THRESHOLD]
        w = self.start()[:, None] + np.kron(np.eye(len(self.names)), propriety.MOVES)[..., None]
        point = self.law.life(self.point(w), covariates).u
        if self._edge is not None:  # the prior itself may die out towards the first failure
            ends, logs = np.append(0.0, -approach), self.rate_logs(self.point(w[:, 0]))
            density = self.priors[THRESHOLD]._log_density(ends, link, logs) + link.log_slope(ends)
            approach = density[1:] - density[0]
        propriety.refuse_spike(self.likelihood, point, self.log_density(w), approach, ties)

    def take(self, lanes: Array) -> Self:
        other = copy.copy(self)
        other.likelihood = self.likelihood.take(lanes)
        if any(
            each.size > 1 for each in (self.likelihood.n_failures, *self.likelihood.held.values())
        ):
            other.__dict__.pop("starting", None)
        return other

    @cached_property
    def starting(self) -> StartingValues:
        return starting_values(self.likelihood)

    @property
    def proper(self) -> bool:
        return all(prior._proper for prior in self.priors.values())

    def _standard_life(self, point: Point) -> Array:
        """The log of the life that has a prior, were the time scale 1."""
        assert self._life is not None and self.law.scale is not None
        level = np.log(-np.log1p(-np.array([self._life.percent / 100])))
        return self.law.log_time(level, {**point, self.law.scale: np.zeros(1)})

    def _stated_coordinate(self, name: str, u: Array, point: Point) -> Array:
        """From a parameter's coordinate to that of what its prior is stated for."""
        if self.priors[name] is not self._life:
            return u
        return self.law.scale_sign * u + self._standard_life(point)

    def point(self, w: Coordinates) -> Point:
        """The law's coordinates, for as many parameters as are given.

        A life such as B10 is the time scale times a function of the shapes, so its logarithm is a
        shear of the scale's coordinate, with unit Jacobian.
        """
        point = dict(self.likelihood.held)
        for name, each in zip(self.names, w, strict=False):
            stated, working = self._stated[name], self.links[name]
            if name == THRESHOLD and self._edge is not None:
                point[EDGE] = self._edge
                point[LOG_GAP] = np.log(working.high - working.low) - softplus(each)
            if working != stated:
                positive = stated == POSITIVE
                each = working.log_value(each) if positive else stated.inverse(working.value(each))
            if self.priors[name] is self._life:
                each = self.law.scale_sign * (each - self._standard_life(point))
            point[name] = each
        return point

    def stated(self, point: Point) -> Array:
        """The unconstrained coordinates (d, ...) of what the priors are stated for."""
        coordinates = (self._stated_coordinate(name, point[name], point) for name in self.names)
        return np.stack(np.broadcast_arrays(*coordinates))

    def coordinates(self, point: Point) -> Array:
        """The inverse of `point`; NaN outside a prior's range."""
        pairs = zip(self.names, self.stated(point), strict=True)
        return np.stack([self.links[n].inverse(self._stated[n].value(u)) for n, u in pairs])

    def log_change_to_parameters(self, point: Point) -> Array:
        """log |d life / d parameter|, which turns a density in B10 into one in the time scale's."""
        if self._life is None:
            return np.zeros(1)
        name = self.names[-1]
        life = self._stated_coordinate(name, point[name], point)
        return np.asarray(life - self.law.links[name].log_slope(point[name]))

    def rate_logs(self, point: Point) -> Point:
        """What priors refer to: the logs of positive parameters, and the coordinates of others."""
        links = {name: self.law.links.get(name, POSITIVE) for name in self._rates if name in point}
        return {
            name: point[name] if link.low < 0 else link.log_value(point[name])
            for name, link in links.items()
        }

    def log_jacobian(self, w: Coordinates) -> Array:
        return sum(
            (self.links[name].log_slope(each) for name, each in zip(self.names, w, strict=False)),
            np.zeros(()),
        )

    def log_prior(self, w: Coordinates, point: Point) -> Array:
        """The log prior density of the coordinates given."""
        logs, total = self.rate_logs(point), np.array(-self._log_mass)
        for name, each in zip(self.names, w, strict=False):
            link = self.links[name]
            total = total + (
                self.priors[name]._log_density(each, link, logs) + link.log_slope(each)
            )
        return total

    def log_density(self, w: Coordinates) -> Array:
        point = self.point(w)
        return self.likelihood(point) + self.log_prior(w, point)

    def _power_slice(self, outer: Coordinates) -> PowerSlice | None:
        innermost = self.names[-1] == self.law.power
        return PowerSlice(self.likelihood, self.point(outer)) if innermost else None

    def line(self, outer: Coordinates, power: PowerSlice | None = None) -> Callable[[Array], Array]:
        if (power := power or self._power_slice(outer)) is None:
            return super().line(outer)
        likelihood = power.function()

        def density(w: Array) -> Array:
            point = self.point([*outer, w])
            return likelihood(point[self.names[-1]]) + self.log_prior([*outer, w], point)

        return density

    def along(
        self, outer: Coordinates, smooth: bool = False
    ) -> tuple[Callable[[Array], Array], Guess]:
        """A `smooth` guess changes smoothly with the outer coordinates, but may be a worse one."""
        power = self._power_slice(outer)
        density = self.line(outer, power)
        # Where prior and likelihood conflict, the peak lies by the steeper one, not between them.
        guess = self._guesses(outer, power)
        centres = guess.centre
        if smooth or len(centres) == 1:
            return density, guess._replace(centre=centres[0])
        best = np.fmax(density(centres), -np.inf).argmax(axis=0)
        return density, guess._replace(centre=pick(centres, best))

    def guess(self, outer: Coordinates) -> Guess:
        guess = self._guesses(outer, None)
        return guess._replace(centre=guess.centre[0])

    def _within_prior(self, name: str, centre: Array, width: Array) -> tuple[Array, Array]:
        """A normal density in the law's coordinate, cut to the prior's range, in the range's own.

        At a gap g inside an end, the mode of density × distance lies (g + √(g² + 4 width²)) / 2
        from that end, which is smooth in g and never reaches it.
        """
        own, working = self._stated[name], self.links[name]
        ends = own.inverse(np.array([working.low, working.high]))
        width = np.minimum(width, (ends[1] - ends[0]) / 4)
        for end, inwards in zip(ends, (1.0, -1.0), strict=True):
            if np.isfinite(end):
                distance = width * np.exp(np.arcsinh(inwards * (centre - end) / (2 * width)))
                centre = end + inwards * distance
        inside = working.inverse(own.value(np.minimum(np.maximum(centre, ends[0]), ends[1])))
        inside = np.where(np.isfinite(inside), inside, np.clip(centre, -30.0, 30.0))
        stretched = width * np.exp(own.log_slope(centre) - working.log_slope(inside))
        return inside, 1 / np.hypot(1 / np.fmin(stretched, 1e3), 1 / np.maximum(width, 1.5))

    def _guesses(self, outer: Coordinates, power: PowerSlice | None) -> Guess:
        """With several centres: a compromise, then the likelihood's and the prior's own."""
        name, point = self.names[len(outer)], self.point(outer)
        centre, width, unit, farthest = self.starting.guess(name, point, power)
        centre = self._stated_coordinate(name, centre, point)
        if self.links[name] != self._stated[name]:
            centre, width = self._within_prior(name, centre, width)
            unit = np.ones(1)
        bulk = self.priors[name]._bulk(self.links[name], self.rate_logs(point))
        if bulk is not None and name in self.led_by_prior:
            centre, width, unit = bulk[0], bulk[1] / np.sqrt(self.starting.failures), bulk[1]
            farthest = _EXACT_FARTHEST * np.maximum(unit, 1.0)
        centres = np.empty(
            (1 if bulk is None else 3, *(outer[-1].shape if len(outer) else (self.size,)))
        )
        centres[:] = centre
        if bulk is not None:
            if not self.likelihood.n_failures.all():  # survivors alone bound it on one side only
                width = np.where(self.likelihood.n_failures > 0, width, np.maximum(width, bulk[1]))
            centres[0] = centre / (1 + (width / bulk[1]) ** 2) + bulk[0] / (
                1 + (bulk[1] / width) ** 2
            )
            centres[2] = bulk[0]
            width = 1 / np.hypot(1 / width, 1 / bulk[1])
            # The peak lies between the two, so the sentinels must reach past both.
            gap = np.abs(centre - bulk[0]) if self.starting.time_like(name) else 0.0
            unit = np.maximum(np.minimum(unit, np.maximum(bulk[1], 1.0)), gap / 10)
        return Guess(centres, width, unit, farthest)

    @property
    def conjugate(self) -> bool:
        """Whether the innermost parameter, given the others, has a gamma posterior."""
        name = self.names[-1]
        return (
            name == self.law.multiplier
            and name not in self._rates
            and self.links[name] == POSITIVE
            and "span" not in self.likelihood.rows
            and self.priors[name]._as_gamma(dict.fromkeys(self._rates, np.zeros(()))) is not None
        )

    def bent(self, w: Array, mode: Array) -> Array:
        """Points (d, ..., batch) moved from the ridge's tangent at the mode onto the ridge.

        The intercept trades off linearly against a slope, and so not against the log of one whose
        prior is positive. The move is a shear, which keeps volumes.
        """
        curved = [name for name in self.law.slopes if name in self.narrowed]
        if not curved or self.law.scale not in set(self.names) - self.narrowed:
            return w
        w = w.copy()
        for name in curved:
            link, i = self.links[name], self.names.index(name)
            tangent = link.value(mode[i]) + np.exp(link.log_slope(mode[i])) * (w[i] - mode[i])
            w[self.names.index(self.law.scale)] -= self.starting.mean_covariate(name) * (
                link.value(w[i]) - tangent
            )
        return w

    def start(self) -> Array:
        w: list[Array] = []
        for _ in self.names:
            w.append(self.guess(w).centre)
        return np.stack(w)

    def _local(self, at: Array, axes: Array) -> Local:
        """The log density's derivatives, with the likelihood's by its own chain rule."""
        order = [self.names.index(name) for name in self.likelihood.names]
        width = self.starting.time_unit(self.point(at)) + np.zeros(at.shape[1])
        likelihood = self.likelihood.local(at[order], axes[:, order], width)
        prior = differentiate(lambda w: self.log_prior(w, self.point(w)), at, axes)
        return Local(*(one + other for one, other in zip(likelihood, prior, strict=True)))

    def _objective(self, natural: bool, log_factor: LogFactor | None, rough: bool) -> Objective:
        by_chain_rule = len(self.law.slopes) > 2 and not (natural or log_factor or self.narrowed)

        def objective(at: Array, axes: Array, lanes: Array) -> Local:
            part = self if len(lanes) == self.size else self.take(lanes)
            if by_chain_rule:
                return part._local(at, axes)

            def height(w: Array) -> Array:
                value = part.log_density(w) - (part.log_jacobian(w) if natural else 0.0)
                return value if log_factor is None else value + log_factor(part.point(w), lanes)

            return differentiate(height, at, axes, order=2 if rough else 4)

        return objective

    def _search(self, objective: Objective, start: Array, apart: Array, rough: bool) -> Peak:
        """`apart` (lanes, d) marks the coordinates that move alone, in their own units."""
        unit = np.broadcast_to(self.starting.time_unit(self.point(start)), (self.size,))
        metric = self.starting.metric(self.point(start), unit, self.names)
        apart = apart | [name in self.narrowed for name in self.names]
        metric = np.where(apart[..., None] | apart[..., None, :], np.eye(len(start)), metric)
        limits = np.maximum(self.starting.limits(self.names), _FARTHEST)
        failures = self.likelihood.n_failures
        if not rough:
            return maximise(objective, start, metric, failures, limits)
        return maximise(objective, start, metric, failures, limits, **_ROUGH)

    def peak(
        self,
        natural: bool = False,
        log_factor: LogFactor | None = None,
        start: Array | None = None,
        rough: bool = False,
    ) -> Peak:
        """The mode of the coordinates' density or, if `natural`, of the parameters' own."""
        start = self.start() if start is None else start
        free = np.zeros(len(start), dtype=bool)
        return self._search(self._objective(natural, log_factor, rough), start, free, rough)

    def followed(self, w: Array, held: Array) -> Array:
        """Points (d, ..., lanes) with the time scale and the power moved to suit the others.

        `held` (lanes, d) marks coordinates that must stay.
        """
        moved: list[Array] = []
        followers = self.law.power, self.starting.law.scale, self.starting.stand_in
        for name, given, fixed in zip(self.names, w, held.T, strict=True):
            if name in (*followers, *self.led_by_prior):
                given = np.where(fixed, given, self.guess(moved).centre)
            moved.append(given)
        return np.stack(moved)

    def conditional_peak(self, w: Array, held: Array) -> Peak:
        """Rough modes from w, with the one coordinate marked in `held` kept as it is.

        The search runs on all the coordinates, with a unit normal standing in for the held one.
        """
        plain = self._objective(False, None, True)

        def objective(at: Array, axes: Array, lanes: Array) -> Local:
            mask, given = held[lanes], w[:, lanes]
            local = plain(np.where(mask.T, given, at), axes * ~mask[..., None], lanes)
            gap, moves = (at - given).T[mask], axes[mask]
            return Local(
                local.value - gap**2 / 2,
                local.gradient - gap[:, None] * moves,
                local.hessian - moves[:, None] * moves[..., None],
            )

        return self._search(objective, w, held, True)
