"""Starting values and step sizes for a law with ancillary covariates.

The data are looked at as though every unit had the ancillary parameters of the mean covariates.
What that says of a parameter is then shared out among its coefficients.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifebayes.families.law import Predictor
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.power import PowerSlice
from lifebayes.inference.starts.plain import Landmark, StartingValues
from lifebayes.numerics.arrays import Array, Point, column
from lifebayes.numerics.axis import Guess

_RIDGE = 1e-9  # of a column's size: a subset of the rows may not determine every coefficient


class _Coefficients:
    """The free coefficients of one parameter, in the light of their columns."""

    def __init__(self, predictor: Predictor, likelihood: Likelihood) -> None:
        covariates = likelihood.rows["exposure"].covariates
        assert covariates is not None
        design = predictor.design(covariates) if len(covariates) else np.eye(len(predictor.names))
        self.intercept = predictor.intercept
        self.mean = dict(zip(predictor.names, design.mean(axis=0), strict=True))
        self.free = [name for name in predictor.names if name in likelihood.names]
        own = design[:, np.isin(predictor.names, self.free)]
        size = np.linalg.norm(own, axis=0)
        size = np.where(size > 0, size, 1.0)
        triangle = np.linalg.qr(np.vstack([own / size, _RIDGE * np.eye(len(size))]), mode="r")
        whiten = np.linalg.inv(triangle) / size[:, None]
        inverse_gram = whiten @ whiten.T

        def moderate(moves: Array) -> Array:
            reach = np.abs(own @ moves).max(axis=0)
            return np.asarray(moves / np.where(reach > 0, reach, np.abs(moves).max(axis=0)))

        self.moves = moderate(whiten) if self.free else whiten
        """Columns that are orthogonal over the rows, and change no row's parameter by over 1."""
        strides = moderate(inverse_gram).diagonal() if self.free else ()
        self.strides = dict(zip(self.free, strides, strict=True))
        """How far each coefficient goes in such a move, if the others follow it."""
        fitted = whiten @ ((own @ whiten).T @ np.column_stack([np.ones(len(design)), design]))
        self.level = fitted[:, 0]
        """The least-squares coefficients that add 1 to every row's parameter."""
        pairs = zip(predictor.names, fitted[:, 1:].T, strict=True)
        self._undoing = [(likelihood.held[name], x) for name, x in pairs if name not in self.free]

    def typical(self, u: Point) -> Array:
        """The parameter's coordinate at the mean covariates."""
        return sum((x * u[name] for name, x in self.mean.items()), np.zeros(()))

    def shared(self, coordinate: Array) -> Point:
        """The coefficients that come nearest to giving every row this coordinate."""
        return {
            name: self.level[j] * coordinate - sum(x[j] * held for held, x in self._undoing)
            for j, name in enumerate(self.free)
        }


class AncillaryStarting(StartingValues):
    """`plain` is the first look at the same data with no ancillary covariates."""

    def __init__(
        self, likelihood: Likelihood, first_look: Callable[[Likelihood], StartingValues]
    ) -> None:
        law, self.likelihood, self._first_look = likelihood.law, likelihood, first_look
        self._of = {name: _Coefficients(each, likelihood) for name, each in law.ancillary.items()}
        self._parameter = {name: p for p, each in self._of.items() for name in each.free}
        rows = {
            kind: replace(each, covariates=each.covariates[:, : len(law.slopes)])
            if law.slopes and each.covariates is not None
            else replace(each, covariates=None)
            for kind, each in likelihood.rows.items()
        }
        held = {p: each.typical(likelihood.held) for p, each in self._of.items() if not each.free}
        self.plain = first_look(likelihood.with_rows(rows).under(law.plain).holding(held))
        self.law, self.failures = self.plain.law, self.plain.failures
        self.outline = self.plain.outline

    def take(self, lanes: Array) -> "AncillaryStarting":
        return AncillaryStarting(self.likelihood.take(lanes), self._first_look)

    def typical(self, u: Point) -> Point:
        """A point for `plain`, with each parameter whose coefficients are all given."""
        u = {**self.likelihood.held, **u}
        known = {p: each for p, each in self._of.items() if each.mean.keys() <= u.keys()}
        return u | {p: each.typical(u) for p, each in known.items()}

    def shared(self, plain: Array) -> Array:
        """Points (parameters, ...) of `plain`, as points of the whole model."""
        u = dict(zip(self.plain.likelihood.names, plain, strict=True))
        for p, each in self._of.items():
            u |= each.shared(u[p]) if each.free else {}
        return np.stack(np.broadcast_arrays(*(u[name] for name in self.likelihood.names)))

    def tilts(self) -> list[Point]:
        """Moderate moves of the coefficients that make the rows differ."""
        return [
            dict(zip(each.free, move, strict=True))
            for each in self._of.values()
            for move in each.moves.T[int(each.intercept in each.free) :]
        ]

    def time_like(self, name: str) -> bool:
        return name not in self._parameter and self.plain.time_like(name)

    def is_signed_shape(self, name: str) -> bool:
        return self.plain.is_signed_shape(self._parameter.get(name, name))

    def stride(self, name: str) -> float:
        return self._of[self._parameter[name]].strides[name] if name in self._parameter else 1.0

    def mean_covariate(self, name: str) -> float:
        return self.plain.mean_covariate(name)

    def time_unit(self, u: Point) -> Array:
        """That of the steepest of a few rows: those at the ends of each ancillary column."""
        unit, law = self.plain.time_unit(self.typical(u)), self.likelihood.law
        covariates = self.likelihood.rows["exposure"].covariates
        if covariates is None or not len(covariates):
            return unit
        own = covariates[:, len(law.slopes) :]
        for row in {*own.argmin(axis=0), *own.argmax(axis=0)}:
            unit = np.fmin(unit, self.plain.time_unit(law.own_point(u, covariates[row])))
        return unit

    def steepest(self, u: Point) -> Landmark:
        return self.plain.steepest(self.typical(u))

    def first_failure(self, u: Point) -> Array:
        return self.plain.first_failure(self.typical(u))

    def guess(self, name: str, given: Point, power: PowerSlice | None = None) -> Guess:
        guess = self.plain.guess(self._parameter.get(name, name), self.typical(given))
        if name not in self._parameter:
            return guess
        own = self._of[self._parameter[name]]
        even = own.shared(guess.centre)
        if name == own.intercept:  # it makes up for the slopes that are given
            moved = (own.mean[k] * (given[k] - even[k]) for k in own.free if k in given)
            return guess._replace(centre=even[name] - sum(moved))
        by = own.strides[name]
        return Guess(even[name], by * guess.width, by * guess.unit, by * guess.farthest)

    def proposed(self) -> Array:
        return self.shared(self.plain.proposed())

    def starts(self) -> Array:
        return self.shared(self.plain.starts())

    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        """The plain metric, in which each move of coefficients drags what its mean effect would."""
        plain_names = tuple(dict.fromkeys(self._parameter.get(name, name) for name in names))
        drag &= self.law.scale is not None  # a stand-in may itself have given way to coefficients
        plain = self.plain.metric(self.typical(u), unit, plain_names, drag)
        d, place = len(names), {name: j for j, name in enumerate(plain_names)}
        # From plain coordinates to ours, and from our moves to the plain ones that they contain.
        spread, mean = np.zeros((d, len(place))), np.zeros((len(place), d))
        contrasts = np.zeros((len(plain), d, d))
        for j, name in enumerate(names):
            if name not in self._parameter:
                spread[j, place[name]] = mean[place[name], j] = 1.0
        for p, each in self._of.items():
            if where := [names.index(name) for name in each.free]:
                effects = np.array([each.mean[name] for name in each.free]) @ each.moves
                spread[where, place[p]], mean[place[p], where] = each.level, effects
                rest = each.moves - np.outer(each.level, effects)
                size = column(plain[:, place[p], place[p]], 3)
                contrasts[:, np.array(where)[:, None], where] = size * rest
        return np.asarray(spread @ plain @ mean + contrasts)

    def limits(self, names: tuple[str, ...]) -> Array:
        plain = self.plain.limits(tuple(self._parameter.get(name, name) for name in names))
        return plain * [self.stride(name) for name in names]
