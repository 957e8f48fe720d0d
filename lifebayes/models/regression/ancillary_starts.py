"""Starting values and step sizes for ancillary coefficients.

The data are looked at as though every unit had the ancillary parameters of the mean covariates.
What that says of a parameter is then shared out among its coefficients.
"""

from collections.abc import Mapping

import numpy as np

from lifebayes.inference.guide import starting_values
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.power import PowerSlice
from lifebayes.inference.starts.nested import NestedStarts
from lifebayes.models.regression.predictor import Predictor
from lifebayes.numerics.arrays import Array, Point, column
from lifebayes.numerics.axis import Guess

_PENALTY = 1e-9  # of a column's size: a subset of the rows may not determine every coefficient


class _Coefficients:
    """The free coefficients of one parameter, in the light of their columns X (rows, free)."""

    def __init__(self, predictor: Predictor, likelihood: Likelihood) -> None:
        covariates = likelihood.rows["exposure"].covariates
        assert covariates is not None
        design = predictor.design(covariates) if len(covariates) else np.eye(len(predictor.names))
        self.intercept = predictor.intercept
        self.mean = dict(zip(predictor.names, design.mean(axis=0), strict=True))
        self.free = [name for name in predictor.names if name in likelihood.names]

        # From X = Q R, the matrix W = R⁻¹ makes X W orthonormal, and (X'X)⁻¹ = W W'.
        own = design[:, np.isin(predictor.names, self.free)]
        size = np.linalg.norm(own, axis=0)
        size = np.where(size > 0, size, 1.0)
        triangle = np.linalg.qr(np.vstack([own / size, _PENALTY * np.eye(len(size))]), mode="r")
        whiten = np.linalg.inv(triangle) / size[:, None]

        def moderate(moves: Array) -> Array:
            """Each column, scaled so that it changes no row's parameter by more than 1."""
            reach = np.abs(own @ moves).max(axis=0)
            return np.asarray(moves / np.where(reach > 0, reach, np.abs(moves).max(axis=0)))

        self.moves = moderate(whiten) if self.free else whiten
        """(free, free): moderate moves whose effects are orthogonal over the rows."""
        strides = moderate(whiten @ whiten.T).diagonal() if self.free else ()
        self.strides = dict(zip(self.free, strides, strict=True))
        """How far each coefficient goes in a moderate move, if the others make up for it."""

        # Least squares, W (X W)' y, with y a constant and then each column in turn.
        fitted = whiten @ ((own @ whiten).T @ np.column_stack([np.ones(len(design)), design]))
        self.level = fitted[:, 0]
        """The coefficients that come nearest to adding 1 to every row's parameter."""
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


class AncillaryStarts(NestedStarts):
    """`sharing` is the likelihood in which all units share their ancillary parameters."""

    def __init__(
        self, likelihood: Likelihood, predictors: Mapping[str, Predictor], sharing: Likelihood
    ) -> None:
        self._predictors = predictors
        self._of = {name: _Coefficients(each, likelihood) for name, each in predictors.items()}
        self._parameter = {name: p for p, each in self._of.items() for name in each.free}
        held = {p: each.typical(likelihood.held) for p, each in self._of.items() if not each.free}
        super().__init__(likelihood, starting_values(sharing.holding(held)))

    def inner_point(self, u: Point) -> Point:
        """With each parameter whose coefficients are all given, at the mean covariates."""
        u = {**self.likelihood.held, **u}
        known = {p: each for p, each in self._of.items() if each.mean.keys() <= u.keys()}
        return u | {p: each.typical(u) for p, each in known.items()}

    def shared(self, points: Array) -> Array:
        """Points (parameters, ...) of the inner look, as points of the whole model."""
        u = dict(zip(self.inner.likelihood.names, points, strict=True))
        for p, each in self._of.items():
            u |= each.shared(u[p]) if each.free else {}
        return np.stack(np.broadcast_arrays(*(u[name] for name in self.likelihood.names)))

    def contrasts(self) -> list[Point]:
        """Moderate moves of the coefficients that make the rows differ."""
        return [
            dict(zip(each.free, move, strict=True))
            for each in self._of.values()
            for move in (each.moves.T[1:] if each.intercept in each.free else each.moves.T)
        ]

    def time_like(self, name: str) -> bool:
        return name not in self._parameter and self.inner.time_like(name)

    def is_signed_shape(self, name: str) -> bool:
        return self.inner.is_signed_shape(self._parameter.get(name, name))

    def stride(self, name: str) -> float:
        return self._of[self._parameter[name]].strides[name] if name in self._parameter else 1.0

    def pull_on_scale(self, name: str) -> float:
        return self.inner.pull_on_scale(name)

    def time_unit(self, u: Point) -> Array:
        """That of the steepest of a few rows: those at the ends of each ancillary column."""
        unit, covariates = super().time_unit(u), self.likelihood.rows["exposure"].covariates
        if covariates is None or not len(covariates):
            return unit
        columns = np.hstack([covariates[:, each.columns] for each in self._predictors.values()])
        for row in {*columns.argmin(axis=0), *columns.argmax(axis=0)}:
            own = {p: each.value(u, covariates[row]) for p, each in self._predictors.items()}
            unit = np.fmin(unit, self.inner.time_unit(u | own))
        return unit

    def log_width(self, u: Point) -> Array:
        return np.full(np.broadcast_shapes(*map(np.shape, u.values())), np.nan)

    def guess(self, name: str, given: Point, power: PowerSlice | None = None) -> Guess:
        guess = self.inner.guess(self._parameter.get(name, name), self.inner_point(given))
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
        return self.shared(self.inner.proposed())

    def starts(self) -> Array:
        return self.shared(self.inner.starts())

    def metric(self, u: Point, unit: Array, names: tuple[str, ...], drag: bool = True) -> Array:
        """Each move of coefficients drags with it what its mean effect would, in the inner metric.

        With that metric M, it is `spread` M `mean` + `contrasts`. `mean` takes our moves to the
        inner ones that they contain, `spread` takes inner coordinates to ours, and `contrasts` is
        the rest of each move, which leaves the mean unit as it is.
        """
        inner_names = tuple(dict.fromkeys(self._parameter.get(name, name) for name in names))
        drag &= self.scale is not None  # its substitute may itself have given way to coefficients
        inner = self.inner.metric(self.inner_point(u), unit, inner_names, drag)
        d, place = len(names), {name: j for j, name in enumerate(inner_names)}
        spread, mean = np.zeros((d, len(place))), np.zeros((len(place), d))
        contrasts = np.zeros((len(inner), d, d))
        for j, name in enumerate(names):
            if name not in self._parameter:
                spread[j, place[name]] = mean[place[name], j] = 1.0
        for p, each in self._of.items():
            if where := [names.index(name) for name in each.free]:
                effects = np.array([each.mean[name] for name in each.free]) @ each.moves
                spread[where, place[p]], mean[place[p], where] = each.level, effects
                rest = each.moves - np.outer(each.level, effects)
                size = column(inner[:, place[p], place[p]], 3)
                contrasts[:, np.array(where)[:, None], where] = size * rest
        return np.asarray(spread @ inner @ mean + contrasts)

    def limits(self, names: tuple[str, ...]) -> Array:
        inner = self.inner.limits(tuple(self._parameter.get(name, name) for name in names))
        return inner * [self.stride(name) for name in names]
