"""A first look at the data: where each parameter lies, and how far it moves per unit of effect."""

from functools import cached_property

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.families.law import Outline
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.power import PowerSlice
from lifebayes.numerics.arrays import LOG_ZERO, Array, Point
from lifebayes.numerics.axis import Guess


def _failure_rows(likelihood: Likelihood) -> Rows:
    """Every failure at one log time: an interval's failures stand near its middle."""
    parts = [likelihood.rows["hazard"]]
    for kind in ("span", "tally"):
        if (rows := likelihood.rows.get(kind)) is not None:
            middle = np.logaddexp(
                rows.time, LOG_ZERO if rows.entry is None else rows.entry
            ) - np.log(2)
            parts.append(Rows(middle, rows.weight, None, rows.covariates))
    return parts[0] if len(parts) == 1 else Rows.join(parts)


class Survey:
    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.law = likelihood, likelihood.law
        self.failures = np.maximum(likelihood.n_failures, 0.5)
        self._slopes = [name for name in likelihood.names if name in self.law.slopes]
        failed = _failure_rows(likelihood)
        exposed = likelihood.rows["exposure"]
        x, ends, weight = failed.time, exposed.time, failed.weight * (failed.time > LOG_ZERO)
        seen = weight.sum(axis=0)
        share = weight / np.maximum(seen, 1e-300)
        self.slopes: Point = {}
        if failed.covariates is not None and exposed.covariates is not None:
            self._typical = failed.covariates.T @ share
            self.slopes = self._least_squares(failed.covariates, x, share)
            effects = self._effects(self.slopes)
            x, ends = x - failed.covariates @ effects, ends - exposed.covariates @ effects
        last = np.maximum(ends.max(axis=0, initial=-np.inf), x.max(axis=0, initial=-np.inf))
        last = np.where(last > LOG_ZERO, last, 0.0)
        middle = np.where(seen > 0, (share * x).sum(axis=0), last)
        first = np.where(weight > 0, x, middle).min(axis=0, initial=np.inf) if len(x) else middle
        spread = last - middle
        self.outline = Outline(first, middle, last, np.where(spread > 1e-10, spread, 1.0))

    def take(self, lanes: Array) -> "Survey":
        return Survey(self.likelihood.take(lanes))

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """The mean of the free slopes' covariates, and a matrix that makes them orthonormal."""
        groups = [
            rows.covariates
            for kind, rows in self.likelihood.rows.items()
            if rows.covariates is not None and kind != "hazard"
        ]
        design = np.concatenate(groups)[:, [self.law.slopes.index(name) for name in self._slopes]]
        if len(design) == 0:
            return np.zeros(len(self._slopes)), np.eye(len(self._slopes))
        mean = design.mean(axis=0) * (self.law.scale in self.likelihood.names)
        centred = design - mean
        size = np.sqrt((centred**2).mean(axis=0))
        size = np.where(size > 0, size, 1.0)
        correlation = centred.T @ centred / (len(design) * np.outer(size, size))
        factor = np.linalg.cholesky(correlation + 1e-13 * np.eye(len(size)))
        return mean, np.linalg.inv(factor).T / size[:, None]

    def mean_covariate(self, name: str) -> float:
        return float(self._whitening[0][self._slopes.index(name)])

    def _effects(self, slopes: Point) -> Array:
        return self.law.effects({**slopes, **self.likelihood.held})

    def _least_squares(self, covariates: Array, x: Array, share: Array) -> Point:
        if not self._slopes:
            return {}
        x = np.where(
            share > 0, x - covariates @ self._effects(dict.fromkeys(self._slopes, np.zeros(1))), 0.0
        )
        mean, whiten = self._whitening
        design = (
            covariates[:, [self.law.slopes.index(name) for name in self._slopes]] - mean
        ) @ whiten
        design = design - (share.T @ design)[:, None] * (self.law.scale in self.likelihood.names)
        weighted = design.mT * share.T[:, None]
        ridge = 1e-3 * np.eye(len(whiten))  # the failures alone may not determine every slope
        solution = np.linalg.solve(weighted @ design + ridge, weighted @ x.T[..., None])
        return dict(zip(self._slopes, whiten @ solution[..., 0].T, strict=True))

    @cached_property
    def _proposals(self) -> list[Point]:
        names = self.likelihood.names
        return [
            {k: v for k, v in start.items() if k in names}
            for start in self.law.starts(self.outline)
        ]

    def _filled(self, given: Point) -> Point:
        zeros = dict.fromkeys(self.likelihood.names, np.zeros(1))
        return {**zeros, **self.slopes, **self._proposals[0], **self.likelihood.held, **given}

    def _standard_time(self, u: Point, above: float) -> Array:
        """Log time, at unit scale, by which about half of the failures are expected."""
        assert self.law.scale is not None
        level = np.log(-np.log1p(-0.5 * self.failures / np.maximum(self.likelihood.n_units, 0.5)))
        return self.law.log_time(level + above, {**u, self.law.scale: np.zeros(1)})

    def time_unit(self, u: Point) -> Array:
        """The change in log time that multiplies the cumulative hazard by e."""
        if self.law.scale is None:
            return self.outline.spread
        if self.law.scale == self.law.power:
            return np.asarray(1 / np.abs(self.law.exponent(u)))
        unit = self._standard_time(u, 0.5) - self._standard_time(u, -0.5)
        return np.where(np.isfinite(unit) & (unit > 0), unit, 1.0)

    def finest_unit(self, u: Point) -> Array:
        """The least such change, looking also in both tails, where a sharp threshold would lie."""
        assert self.law.scale is not None
        standard, unit = {**u, self.law.scale: np.zeros(1)}, self.time_unit(u)
        for y in (-40.0, 2.0):
            low, high = (self.law.log_time(np.array([each]), standard) for each in (y, y + 1))
            unit = np.fmin(unit, np.where(high > low, high - low, np.nan))
        return unit

    def guess(self, name: str, given: Point, power: PowerSlice | None = None) -> Guess:
        """Where the likelihood puts one coordinate, given some of the others."""
        u, unit = self._filled(given), np.ones(1)
        if name == self.law.power:
            power = power or PowerSlice(self.likelihood, u)
            centre, unit = power.best(self.failures), unit / np.abs(power.exponent)
        elif name == self.law.scale:
            middle = self.outline.middle
            for typical, slope in zip(
                self._typical if self.slopes else (), self.law.slopes, strict=False
            ):
                middle = middle + typical * (self.slopes.get(slope, u[slope]) - u[slope])
            centre, unit = (
                self.law.scale_sign * (middle - self._standard_time(u, 0.0)),
                self.time_unit(u),
            )
        elif name in self._slopes:
            centre = u[name]
            unit = self.time_unit(u) * np.linalg.norm(self._whitening[1][self._slopes.index(name)])
        else:
            centre = u[name]
        # A shape's effect is lost to rounding far out; these coordinates stay exact.
        exact = name in (self.law.power, self.law.cdf_power) or self.time_like(name)
        farthest = 1e4 * np.maximum(unit, 1.0) if exact else 70.0
        centre = np.where(np.isfinite(centre), centre, u[name])
        return Guess(centre, unit / np.sqrt(self.failures), unit, farthest)

    def starts(self) -> Array:
        """Distinct starting points, of shape (parameters, starts, batch)."""
        names = self.likelihood.names
        distinct: list[Point] = []
        for proposal in self._proposals[: 1 if self.law.single_peak else None]:
            if not any(
                proposal.keys() == other.keys()
                and all(np.array_equal(proposal[k], other[k]) for k in other)
                for other in distinct
            ):
                distinct.append(proposal)
        starts = np.empty((len(names), len(distinct), self.likelihood.size))
        for i, proposal in enumerate(distinct):
            u = self._filled(dict.fromkeys(names, np.zeros(1)) | self.slopes | proposal)
            scale, power = self.law.scale, self.law.power
            if scale in names and scale != power and scale not in proposal:
                u[scale] = self.guess(scale, u).centre
            if power in names:
                u[power] = self.guess(power, u).centre
            elif scale is None:
                u = self._scanned(u)
            for j, name in enumerate(names):
                starts[j, i] = u[name]
        return starts

    def _scanned(self, u: Point) -> Point:
        """With no structure to lean on, search along each coordinate in turn."""
        moves = np.sinh(np.linspace(-4.3, 4.3, 41))[:, None]
        for name in self.likelihood.names * 2:
            values = np.fmax(self.likelihood({**u, name: u[name] + moves}), -np.inf)
            u = {
                **u,
                name: (
                    u[name]
                    + np.where(
                        np.isfinite(values.max(axis=0)), moves[values.argmax(axis=0), 0], 0.0
                    )
                ),
            }
        return u

    def time_like(self, name: str) -> bool:
        return name == self.law.scale or name in self.law.slopes

    def metric(self, u: Point, unit: Array, names: tuple[str, ...]) -> Array:
        """Matrices (lanes, d, d) whose columns are moves of similar, moderate effect."""
        law, metric = self.law, np.eye(len(names))
        if self._slopes:
            mean, whiten = self._whitening
            where = [names.index(name) for name in self._slopes]
            metric[np.ix_(where, where)] = whiten
            if law.scale in names:
                metric[names.index(law.scale), where] = -mean @ whiten
        metric = metric * np.where([self.time_like(n) for n in names], unit[:, None, None], 1.0)
        if law.scale in names and law.scale != law.power:
            # A move in a shape takes the scale with it, so that the failures stay in place.
            for j, name in enumerate(names):
                if not self.time_like(name):
                    down, up = (
                        self._standard_time({**u, name: u[name] + h}, 0.0) for h in (-0.01, 0.01)
                    )
                    drag = np.nan_to_num(law.scale_sign * (down - up) / 0.02, posinf=0, neginf=0)
                    metric[:, names.index(law.scale), j] = drag
        return metric

    def limits(self, names: tuple[str, ...]) -> Array:
        """How far each coordinate may stray from its start before it is said to run away."""
        powers = (self.law.power, self.law.cdf_power)
        return np.array(
            [np.inf if self.time_like(n) else 1e5 if n in powers else 25.0 for n in names]
        )
