"""Likelihood times prior: the density that every posterior method works on.

It is a density in the working coordinates w of `coordinates.py`, which are arrays (d, ..., batch).
Besides its values, it gives a guess at each coordinate given those outside it, and its modes.
"""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maximiser import Objective, maximise
from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.coordinates import WorkingCoordinates
from lifebayes.inference.posteriors.rules.log_density import Coordinates, LogDensity, LogFactor
from lifebayes.inference.power import PowerSlice
from lifebayes.inference.starts.base import EXACT_FARTHEST
from lifebayes.numerics.arrays import Array, pick
from lifebayes.numerics.axis import Guess
from lifebayes.numerics.links import POSITIVE
from lifebayes.numerics.stencil import Local, differentiate
from lifebayes.priors import Prior

_FARTHEST = 40.0  # a prior can hold a mode that the likelihood alone would let run away
# A rough mode need only be within a small part of a standard deviation.
_ROUGH: dict[str, Any] = {"iterations": 24, "tolerance": 0.02}
# Logs of the relative gaps to a wall at which its pole is measured, and the moves of each other
# coordinate in turn by which values are sought that make the pole too strong.
_LOG_GAPS = -np.logspace(1, 9, 17)
_MOVES = np.array([0.0, *np.outer([-1, 1], [0.25, 0.5, 1, 2, 3, 5, 8, 12]).ravel()])
_FAR_INSIDE = 30.0  # a working coordinate beyond which a value rounds to an end of its range
_FLAT_WIDTH = 1.5  # about the sd of a logistic, which is that of w where the density is flat
_GAP_IN_UNITS = 10.0  # a scan's dense part spans this many units


class Target(WorkingCoordinates, LogDensity):
    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        super().__init__(likelihood, priors)
        self._refuse_infinite_mass_at_wall()

    def _refuse_infinite_mass_at_wall(self) -> None:
        """A pole can lie so far from the mode that no quadrature would meet it."""
        wall = self.wall
        if wall is None or wall.parameter not in self.names or self.size > 1:
            return
        if self._end is None and not wall.moves(self.likelihood):  # the prior stops short of it
            return
        w = self.start()[:, None] + np.kron(np.eye(len(self.names)), _MOVES)[..., None]
        prior = _LOG_GAPS  # under a flat prior, the mass within a gap is in proportion to it
        if self._end is not None:  # the prior itself may die out towards the wall
            link, logs = self.links[wall.parameter], self.rate_logs(self.point(w[:, 0]))
            ends = np.append(0.0, -_LOG_GAPS)
            mass = self.priors[wall.parameter]._log_density(ends, link, logs) + link.log_slope(ends)
            prior = mass[1:] - mass[0]
        height = self.log_density(w)
        wall.refuse_infinite_mass(self.likelihood, self.point(w), height, _LOG_GAPS, prior)

    def take(self, lanes: Array) -> Self:
        other, likelihood = copy.copy(self), self.likelihood
        other.likelihood = likelihood.take(lanes)
        if any(each.size > 1 for each in (likelihood.n_failures, *likelihood.held.values())):
            other.__dict__.pop("starting", None)  # copies of one sample can share its first look
        return other

    @property
    def proper(self) -> bool:
        return all(prior._proper for prior in self.priors.values())

    @property
    def conjugate(self) -> bool:
        """Whether the innermost parameter, given the others, has a gamma posterior."""
        name = self.names[-1]
        return (
            name == self.model.multiplier
            and name not in self._rates
            and self.links[name] == POSITIVE
            and "span" not in self.likelihood.rows
            and self.priors[name]._as_gamma(dict.fromkeys(self._rates, np.zeros(()))) is not None
        )

    # Values

    def log_density(self, w: Coordinates) -> Array:
        point = self.point(w)
        return self.likelihood(point) + self.log_prior(w, point)

    def _power_slice(self, outer: Coordinates) -> PowerSlice | None:
        innermost = self.names[-1] == self.model.power
        return PowerSlice(self.likelihood, self.point(outer)) if innermost else None

    def line(self, outer: Coordinates, power: PowerSlice | None = None) -> Callable[[Array], Array]:
        """Along the model's power, the rows are summed just once."""
        if (power := power or self._power_slice(outer)) is None:
            return super().line(outer)
        likelihood = power.function()

        def density(w: Array) -> Array:
            point = self.point([*outer, w])
            return likelihood(point[self.names[-1]]) + self.log_prior([*outer, w], point)

        return density

    # Guesses

    def along(
        self, outer: Coordinates, smooth: bool = False
    ) -> tuple[Callable[[Array], Array], Guess]:
        """A `smooth` guess changes smoothly with the outer coordinates, but may be a worse one."""
        power = self._power_slice(outer)
        density, guess = self.line(outer, power), self._guesses(outer, power)
        centres = guess.centre
        if smooth or len(centres) == 1:
            return density, guess._replace(centre=centres[0])
        # Where prior and likelihood conflict, the peak lies by the steeper one, not between them.
        best = np.fmax(density(centres), -np.inf).argmax(axis=0)
        return density, guess._replace(centre=pick(centres, best))

    def guess(self, outer: Coordinates) -> Guess:
        guess = self._guesses(outer, None)
        return guess._replace(centre=guess.centre[0])

    def start(self) -> Array:
        """(d, batch): each coordinate at its guess, given those before it."""
        w: list[Array] = []
        for _ in self.names:
            w.append(self.guess(w).centre)
        return np.stack(w)

    def _within_prior(self, name: str, centre: Array, width: Array) -> tuple[Array, Array]:
        """The centre and width in w of a normal in the stated coordinate, cut to the prior's range.

        Near an end, w is the log of the distance to it, so the density gains that distance as a
        factor. If the centre is a gap g inside the end, the mode of the product lies
        (g + √(g² + 4 width²)) / 2 from it, which is smooth in g and never 0.
        """
        stated, working = self._stated[name], self.links[name]
        ends = stated.inverse(np.array([working.low, working.high]))
        width = np.minimum(width, (ends[1] - ends[0]) / 4)
        for end, inwards in zip(ends, (1.0, -1.0), strict=True):
            if np.isfinite(end):
                distance = width * np.exp(np.arcsinh(inwards * (centre - end) / (2 * width)))
                centre = end + inwards * distance
        w = working.inverse(stated.value(np.minimum(np.maximum(centre, ends[0]), ends[1])))
        w = np.where(np.isfinite(w), w, np.clip(centre, -_FAR_INSIDE, _FAR_INSIDE))
        by_slope = width * np.exp(stated.log_slope(centre) - working.log_slope(w))
        precision = np.where(by_slope > 0, 1 / by_slope, 0.0)
        return w, 1 / np.hypot(precision, 1 / np.maximum(width, _FLAT_WIDTH))

    def _guesses(self, outer: Coordinates, power: PowerSlice | None) -> Guess:
        """At the next coordinate. Its centre has a first axis: of one guess, or else of three.

        If the prior has a bulk, it and the likelihood are taken as normal. The centres are then
        their mean weighted by precision, the likelihood's own, and the prior's own.
        """
        name, point = self.names[len(outer)], self.point(outer)
        centre, width, unit, farthest = self.starting.guess(name, point, power)
        centre = self._stated_coordinate(name, centre, point)
        if self.links[name] != self._stated[name]:
            (centre, width), unit = self._within_prior(name, centre, width), np.ones(1)
        shape = outer[-1].shape if len(outer) else (self.size,)
        bulk = self.priors[name]._bulk(self.links[name], self.rate_logs(point))
        if bulk is None:
            return Guess(centre + np.zeros((1, *shape)), width, unit, farthest)
        prior_centre, prior_width = bulk
        if name in self.led_by_prior:
            centre, unit = prior_centre, prior_width
            width = prior_width / np.sqrt(self.starting.failures)
            farthest = EXACT_FARTHEST * np.maximum(unit, 1.0)
        if not self.likelihood.n_failures.all():  # survivors alone bound it on one side only
            width = np.where(self.likelihood.n_failures > 0, width, np.maximum(width, prior_width))
        data_share = 1 / (1 + (width / prior_width) ** 2)
        prior_share = 1 / (1 + (prior_width / width) ** 2)
        centres = np.empty((3, *shape))
        centres[0] = data_share * centre + prior_share * prior_centre
        centres[1], centres[2] = centre, prior_centre
        unit = np.minimum(unit, np.maximum(prior_width, 1.0))
        if self.starting.time_like(name):  # the peak lies between the two, so a scan must span both
            unit = np.maximum(unit, np.abs(centre - prior_centre) / _GAP_IN_UNITS)
        return Guess(centres, 1 / np.hypot(1 / width, 1 / prior_width), unit, farthest)

    def followed(self, w: Array, held: Array) -> Array:
        """Points (d, ..., lanes) with the time scale and the power moved to suit the others.

        `held` (lanes, d) marks coordinates that must stay.
        """
        moved: list[Array] = []
        followers = self.model.power, self.starting.scale, self.starting.substitute
        for name, given, fixed in zip(self.names, w, held.T, strict=True):
            if name in (*followers, *self.led_by_prior):
                given = np.where(fixed, given, self.guess(moved).centre)
            moved.append(given)
        return np.stack(moved)

    def bent(self, w: Array, mode: Array) -> Array:
        """Points (d, ..., batch) moved from the ridge's tangent at the mode onto the ridge.

        The time scale's coordinate trades linearly against a coefficient's value, and so not
        against its logarithm, which is w if its prior is positive. The move is a shear, which
        keeps volumes.
        """
        if self.model.scale not in set(self.names) - self.narrowed:
            return w
        scale, w = self.names.index(self.model.scale), w.copy()
        for i, name in enumerate(self.names):
            if name in self.narrowed and (pull := self.starting.pull_on_scale(name)):
                link = self.links[name]
                tangent = link.value(mode[i]) + np.exp(link.log_slope(mode[i])) * (w[i] - mode[i])
                w[scale] += pull * (link.value(w[i]) - tangent)
        return w

    # Modes

    def _objective(self, natural: bool, log_factor: LogFactor | None, rough: bool) -> Objective:
        def objective(at: Array, axes: Array, lanes: Array) -> Local:
            part = self if len(lanes) == self.size else self.take(lanes)

            def height(w: Array) -> Array:
                value = part.log_density(w) - (part.log_jacobian(w) if natural else 0.0)
                return value if log_factor is None else value + log_factor(part.point(w), lanes)

            return differentiate(height, at, axes, order=2 if rough else 4)

        return objective

    def _search(self, objective: Objective, start: Array, alone: Array, rough: bool) -> Peak:
        """`alone` (lanes, d) marks the coordinates that move by themselves, in steps of 1."""
        point = self.point(start)
        unit = np.broadcast_to(self.starting.time_unit(point), (self.size,))
        metric = self.starting.metric(point, unit, self.names)
        alone = alone | [name in self.narrowed for name in self.names]
        metric = np.where(alone[..., None] | alone[..., None, :], np.eye(len(start)), metric)
        limits = np.maximum(self.starting.limits(self.names), _FARTHEST)
        options = _ROUGH if rough else {}
        return maximise(objective, start, metric, self.likelihood.n_failures, limits, **options)

    def peak(
        self,
        natural: bool = False,
        log_factor: LogFactor | None = None,
        start: Array | None = None,
        rough: bool = False,
    ) -> Peak:
        """The mode of the density of w or, if `natural`, of the parameters' own, times a factor."""
        start = self.start() if start is None else start
        none = np.zeros(len(start), dtype=bool)
        return self._search(self._objective(natural, log_factor, rough), start, none, rough)

    def conditional_peak(self, w: Array, held: Array) -> Peak:
        """Rough modes from w (d, lanes), with the one coordinate marked in `held` kept as it is.

        Lanes hold different coordinates. So the search runs on them all, and the density along the
        held one is replaced by a unit normal about its value.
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
