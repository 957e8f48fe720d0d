"""Likelihood times prior: the density that every posterior method works on."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maximiser import Peak, maximise
from lifebayes.inference.posteriors.assignment import working_link
from lifebayes.inference.power import PowerSlice
from lifebayes.inference.survey import Survey
from lifebayes.numerics.arrays import Array, Point, pick
from lifebayes.numerics.axis import Guess
from lifebayes.numerics.links import POSITIVE
from lifebayes.numerics.stencil import Local, differentiate
from lifebayes.priors import Gamma, Prior, ScipyPrior

Coordinates = Sequence[Array] | Array
Tilt = Callable[[Point, Array], Array]
"""(point, which members of the original batch) -> a term added to the log density."""

# Entries that a collapsed point carries in place of λ: its conditional gamma distribution.
SHAPE, LOG_RATE = " shape", " log rate"


class Surface(ABC):
    """An unnormalised log density over unconstrained coordinates `w`, outermost axis first."""

    names: tuple[str, ...]
    likelihood: Likelihood

    @property
    def size(self) -> int:
        return self.likelihood.size

    @abstractmethod
    def take(self, lanes: Array) -> Self: ...

    @abstractmethod
    def point(self, w: Coordinates) -> Point: ...

    @abstractmethod
    def log_density(self, w: Coordinates) -> Array: ...

    @abstractmethod
    def guess(self, outer: Coordinates) -> Guess:
        """Where the next coordinate lies, given those before it."""

    def line(self, outer: Coordinates) -> Callable[[Array], Array]:
        """The log density as a function of the last coordinate."""
        return lambda w: self.log_density([*outer, w])

    def along(self, outer: Coordinates) -> tuple[Callable[[Array], Array], Guess]:
        """`line` and `guess` together, since they may share work."""
        return self.line(outer), self.guess(outer)


class Target(Surface):
    def __init__(self, likelihood: Likelihood, priors: dict[str, Prior]) -> None:
        self.likelihood, self.priors = likelihood, priors
        law = self.law = likelihood.law
        # Most quantities are monotone in the power or the scale, so those go innermost.
        self.names = tuple(
            sorted(
                likelihood.names, key=lambda n: (n == law.power, n == law.scale, n in law.slopes)
            )
        )
        self.links = {name: working_link(priors[name], law.links[name]) for name in self.names}
        self._narrowed = {name for name in self.names if self.links[name] != law.links[name]}
        self._rates = {
            p.rate for p in priors.values() if isinstance(p, Gamma) and isinstance(p.rate, str)
        }
        self._log_mass = sum(
            prior._log_mass(self.links[name])
            for name, prior in priors.items()
            if isinstance(prior, ScipyPrior) and prior._support() != self.links[name]
        )

    def take(self, lanes: Array) -> Self:
        other = copy.copy(self)
        other.likelihood = self.likelihood.take(lanes)
        if any(
            each.size > 1 for each in (self.likelihood.n_failures, *self.likelihood.held.values())
        ):
            other.__dict__.pop("survey", None)
        return other

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.likelihood)

    @property
    def proper(self) -> bool:
        return all(prior._proper for prior in self.priors.values())

    def point(self, w: Coordinates) -> Point:
        """The law's coordinates, for as many parameters as are given."""
        point = dict(self.likelihood.held)
        for name, each in zip(self.names, w, strict=False):
            own, working = self.law.links[name], self.links[name]
            if name not in self._narrowed:
                point[name] = each
            else:
                positive = own == POSITIVE
                point[name] = (
                    working.log_value(each) if positive else own.inverse(working.value(each))
                )
        return point

    def rate_logs(self, point: Point) -> Point:
        """The logs of the parameters that serve as a prior's rate."""
        return {
            name: self.law.links.get(name, POSITIVE).log_value(point[name])
            for name in self._rates
            if name in point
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

    def along(self, outer: Coordinates) -> tuple[Callable[[Array], Array], Guess]:
        power = self._power_slice(outer)
        density = self.line(outer, power)
        # Where prior and likelihood conflict, the peak lies by the steeper one, not between them.
        guess = self._guesses(outer, power)
        centres = guess.centre
        best = np.fmax(density(centres), -np.inf).argmax(axis=0) if len(centres) > 1 else None
        return density, guess._replace(centre=centres[0] if best is None else pick(centres, best))

    def guess(self, outer: Coordinates) -> Guess:
        guess = self._guesses(outer, None)
        return guess._replace(centre=guess.centre[0])

    def _guesses(self, outer: Coordinates, power: PowerSlice | None) -> Guess:
        """With several centres: a compromise, then the likelihood's and the prior's own."""
        name, point = self.names[len(outer)], self.point(outer)
        centre, width, unit, farthest = self.survey.guess(name, point, power)
        if name in self._narrowed:
            inside = self.links[name].inverse(self.law.links[name].value(centre))
            centre, width, unit = (
                np.where(np.isfinite(inside), inside, 0.0),
                np.full(1, 0.5),
                np.ones(1),
            )
        bulk = self.priors[name]._bulk(self.links[name], self.rate_logs(point))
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
            gap = np.abs(centre - bulk[0]) if self.survey.time_like(name) else 0.0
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
        curved = [name for name in self.law.slopes if name in self._narrowed]
        if not curved or self.law.scale not in set(self.names) - self._narrowed:
            return w
        w = w.copy()
        for name in curved:
            link, i = self.links[name], self.names.index(name)
            tangent = link.value(mode[i]) + np.exp(link.log_slope(mode[i])) * (w[i] - mode[i])
            w[self.names.index(self.law.scale)] -= self.survey.mean_covariate(name) * (
                link.value(w[i]) - tangent
            )
        return w

    def start(self) -> Array:
        w: list[Array] = []
        for _ in self.names:
            w.append(self.guess(w).centre)
        return np.stack(w)

    def peak(
        self, natural: bool = False, tilt: Tilt | None = None, start: Array | None = None
    ) -> Peak:
        """The mode of the coordinates' density or, if `natural`, of the parameters' own."""
        start = self.start() if start is None else start

        def objective(at: Array, axes: Array, lanes: Array) -> Local:
            part = self if len(lanes) == self.size else self.take(lanes)

            def height(w: Array) -> Array:
                value = part.log_density(w) - (part.log_jacobian(w) if natural else 0.0)
                return value if tilt is None else value + tilt(part.point(w), lanes)

            return differentiate(height, at, axes)

        unit = np.broadcast_to(self.survey.time_unit(self.point(start)), (self.size,))
        metric = self.survey.metric(self.point(start), unit, self.names)
        for i in (i for i, name in enumerate(self.names) if name in self._narrowed):
            metric[:, i, :], metric[:, :, i], metric[:, i, i] = 0.0, 0.0, 1.0
        limits = np.maximum(self.survey.limits(self.names), 40.0)
        return maximise(objective, start, metric, self.likelihood.n_failures, limits)


class Collapsed(Surface):
    """A conjugate target with its multiplier λ integrated out in closed form."""

    def __init__(self, target: Target) -> None:
        self.target, self.likelihood, self.names = target, target.likelihood, target.names[:-1]

    def take(self, lanes: Array) -> Self:
        return type(self)(self.target.take(lanes))

    def guess(self, outer: Coordinates) -> Guess:
        # Freeing λ widens the others' marginals.
        guess = self.target.guess(outer)
        return guess._replace(width=1.3 * guess.width)

    def _conditional(self, w: Coordinates) -> tuple[Point, PowerSlice, Array]:
        point = self.target.point(w)
        power = PowerSlice(self.likelihood, point)
        gamma = self.target.priors[self.target.names[-1]]._as_gamma(self.target.rate_logs(point))
        assert gamma is not None
        point[SHAPE], point[LOG_RATE] = (
            gamma[0] + power.count,
            np.logaddexp(gamma[1], power.log_exposure),
        )
        return point, power, gamma[2]

    def point(self, w: Coordinates) -> Point:
        return self._conditional(w)[0]

    def log_density(self, w: Coordinates) -> Array:
        point, power, constant = self._conditional(w)
        shape = point[SHAPE]
        integral = np.where(shape > 0, gammaln(shape) - shape * point[LOG_RATE], np.inf)
        return np.asarray(
            power.log_constant() + integral + constant + self.target.log_prior(w, point)
        )
