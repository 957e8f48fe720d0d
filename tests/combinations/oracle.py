"""A request's model in plain scipy: a row's likelihood, its peaks, and its posterior.

Parameters are a dict by (mode, name), whose values are arrays (points, 1). Rows lie along the last
axis. Nothing here calls lifebayes.
"""

import math
from functools import cached_property

import numpy as np
from scipy import optimize, special, stats

from combinations.families import FAMILIES

SLOPES = {"number": {"x": 0.25}, "factor": {"g[T.b]": 0.3}, None: {}}
_STEP = 1e-4  # of a difference, in a parameter's unconstrained coordinate
_SHIFTS, _POINTS, _MULTIPLIER = 8, 2039, 1487  # of a Korobov lattice
_DEGREES = 4  # of the t distributions, whose tails have to be heavier than the posterior's


def columns(table):
    """A table as the oracle reads it, since pandas would take most of its time."""
    return {name: each.to_numpy() for name, each in table.items()}


def _within_range(function, age, otherwise):
    inside = (age > 0) & (age < np.inf)
    return np.where(inside, function(np.where(inside, age, 1.0)), otherwise)


class Model:
    """`truth` names the free parameters as lifebayes does, with the values that make the data."""

    def __init__(self, request, unit):
        self.request, self.family = request, FAMILIES[request.family]
        self.modes = ["leak", "wear"] if request.modes else [None]
        self.slopes = SLOPES[request.covariates]
        self.varying = request.ancillary and self.family.ancillary
        if request.ancillary and request.cure and request.seed % 2 and self.varying:
            self.varying = "cured"
        stretchable = self.family.from_log_scale is not None and not request.threshold
        self.intercept = bool(request.covariates or request.offset) and stretchable
        self.truth = {
            (mode, name): value
            for mode, longer in zip(self.modes, (1.0, 1.1), strict=False)
            for name, value in self._truth(unit * longer).items()
        }
        self.keys, self.log_unit = list(self.truth), np.log(unit)

    def _truth(self, unit):
        family, truth = self.family, self.family.stretched(unit) | self.slopes
        if self.request.cure:
            truth["cured"] = 0.45 if self.request.modes else 0.3
        if self.request.threshold:
            truth["threshold"] = 0.8 * unit
        if self.intercept:
            truth["Intercept"] = family.log_scale(truth.pop(family.timed))
        if name := self.varying:
            truth[f"{name}:Intercept"] = self.coordinate(name, truth.pop(name))
            truth[f"{name}:w"] = 0.3
        return truth

    def is_real(self, name):
        return name in (*self.family.real, *self.slopes, "Intercept") or ":" in name

    def coordinate(self, name, value):
        if self.is_real(name):
            return value
        return special.logit(value) if name == "cured" else np.log(value)

    def value(self, name, coordinate):
        if self.is_real(name):
            return coordinate
        return special.expit(coordinate) if name == "cured" else np.exp(coordinate)

    def log_stretch(self, params, mode, rows):
        effects = sum(params[mode, name] * rows[name] for name in self.slopes)
        return effects + self.request.offset * np.log(rows["v"])

    def _life(self, params, mode, t, rows):
        """One mode's plain distribution, the age that it sees, its stretch and its cured share."""
        own = {name: value for (each, name), value in params.items() if each == mode}
        if name := self.varying:
            level = own[f"{name}:Intercept"] + own[f"{name}:w"] * rows["w"]
            own[name] = self.value(name, level)
        if self.intercept:
            own[self.family.timed] = self.family.from_log_scale(own["Intercept"])
        life = self.family.scipy(**{name: own[name] for name in self.family.truth})
        stretch, cured = np.exp(self.log_stretch(params, mode, rows)), own.get("cured", 0.0)
        # The last factor forgives the rounding of a threshold that is the first failure itself.
        age = np.asarray(t) / stretch - own.get("threshold", 0.0) * (1 - 1e-14)
        return life, age, stretch, cured

    def own_sf(self, params, mode, t, rows):
        """Of one mode alone, at ages t and the covariates of `rows`."""
        life, age, _, cured = self._life(params, mode, t, rows)
        return cured + (1 - cured) * _within_range(life.sf, age, age <= 0)

    def own_pdf(self, params, mode, t, rows):
        life, age, stretch, cured = self._life(params, mode, t, rows)
        return (1 - cured) * _within_range(life.pdf, age, 0.0) / stretch

    def sf(self, params, t, rows):
        each = [self.own_sf(params, mode, t, rows) for mode in self.modes]
        return np.prod(np.broadcast_arrays(*each), axis=0)

    def hazard(self, params, t, rows, modes=None):
        return sum(
            self.own_pdf(params, mode, t, rows) / self.own_sf(params, mode, t, rows)
            for mode in modes or self.modes
        )

    def quantile(self, params, p, rows, near):
        """By bisection in log time, within a factor of e^40 of `near`; inf if it lies beyond."""
        low, high = np.log(near) - 40, np.log(near) + 40
        for _ in range(50):
            middle = (low + high) / 2
            early = 1 - self.sf(params, np.exp(middle), rows) < p
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.where(high < np.log(near) + 40, np.exp(high), np.inf)

    def by_row(self, params, rows):
        """Each row has failed in (lo, hi], or at lo if they are equal, given survival to entry."""
        lo, hi, entry = rows["lo"], rows["hi"], rows["entry"]
        reached = {mode: self.own_sf(params, mode, lo, rows) for mode in self.modes}
        chance = math.prod(reached.values())
        if ((lo < hi) & (hi < np.inf)).any():
            chance = np.where((lo < hi) & (hi < np.inf), chance - self.sf(params, hi, rows), chance)
        for mode in self.modes:
            failed = (lo == hi) & (mode is None or rows["mode"] == mode)
            if failed.any():
                hazard = self.own_pdf(params, mode, lo, rows) / reached[mode]
                chance = chance * np.where(failed, hazard, 1.0)
        if entry.any():
            chance = chance / self.sf(params, entry, rows)
        return np.log(chance)

    def loglik(self, params, rows):
        total = self.by_row(params, rows) @ rows["count"]
        return np.where(np.isfinite(total), total, -np.inf)

    def first_failure(self, params, mode, rows):
        """The latest threshold that the mode's failures allow, for these slopes."""
        times = np.where(mode is None or rows["mode"] == mode, rows["hi"], np.inf)
        return (times / np.exp(self.log_stretch(params, mode, rows))).min(axis=-1, keepdims=True)


class Surface:
    """The likelihood in coordinates u (points, d) that have no bounds.

    A threshold's coordinate is the logit of its ratio to the first failure. That of λ in λ t^k is
    its log in the unit in which the median life is about 1.
    """

    def __init__(self, model, rows):
        self.model, self.rows = model, rows

    def coordinates(self, params):
        found = []
        for mode, name in self.model.keys:
            value = params[mode, name]
            if name == "threshold":
                found.append(special.logit(value / self._first(params, mode)))
            else:
                found.append(self.model.coordinate(name, value) + self._shear(params, mode, name))
        return np.column_stack([np.ravel(each) for each in found])

    def _shear(self, params, mode, name):
        rate = self.model.family.from_log_scale is None and name in ("lam", "lam:Intercept")
        return params[mode, "k"] * self.model.log_unit if rate else 0.0

    def _first(self, params, mode):
        return self.model.first_failure(params, mode, self.rows)

    def params_and_log_jacobian(self, u):
        given, total = dict(zip(self.model.keys, u.T[..., None], strict=True)), 0.0
        params = {key: self.model.value(key[1], each) for key, each in given.items()}
        for (mode, name), each in given.items():
            params[mode, name] = self.model.value(name, each - self._shear(params, mode, name))
            if name == "threshold":
                params[mode, name] = special.expit(each) * self._first(params, mode)
            if not self.model.is_real(name):
                total = total + np.log(params[mode, name])
            if name in ("threshold", "cured"):
                total = total + special.log_expit(-each)
        return params, np.ravel(total)

    def params(self, u):
        return self.params_and_log_jacobian(u)[0]

    def height(self, u):
        return self.model.loglik(self.params(u), self.rows)

    def climb(self, start):
        """The end (d,) of a search, and the height there."""

        def loss(u):
            slopes, height = gradient(self.height, u, np.eye(len(u)) * _STEP / 10)
            ok = np.isfinite(slopes).all()
            return (-height, -slopes * 10 / _STEP) if ok else (1e10, np.zeros(len(u)))

        end = optimize.minimize(loss, start, jac=True, method="BFGS", options={"maxiter": 150})
        return end.x, -end.fun

    def furthest(self, formula, start, side, floor):
        """A value of a function, as far to one side as a search gets while log L ≥ `floor`."""

        def with_slopes(function):
            axes = np.eye(len(start)) * _STEP
            return lambda u: function(u[None])[0], lambda u: gradient(function, u, axes)[0] / _STEP

        size = abs(np.ravel(formula(self.params(start[None])))[0]) or 1.0
        loss, slopes = with_slopes(lambda u: -side * np.ravel(formula(self.params(u))) / size)
        room, normal = with_slopes(lambda u: np.fmax(self.height(u) - floor, -1e3))
        within = {"type": "ineq", "fun": room, "jac": normal}
        end = optimize.minimize(
            loss, start, jac=slopes, constraints=within, options={"maxiter": 40}
        )
        return -side * size * loss(end.x if room(end.x) > -1e-5 else start)

    def is_regular_peak(self, u):
        """Whether the likelihood is smooth there, and falls away briskly on all sides."""
        found = [derivatives(self.height, u, np.eye(len(u)) * h) for h in (_STEP, 3 * _STEP)]
        (slopes, fine), (_, coarse) = found
        if not np.isfinite(fine).all() or not np.allclose(9 * fine, coarse, 1e-2, 1e-11):
            return False
        least = np.linalg.eigvalsh(-coarse).min() / (3 * _STEP) ** 2
        return least > 0.05 and slopes @ np.linalg.solve(-fine, slopes) < 1e-6


def gradient(function, u, axes):
    """Central differences along the rows of `axes`, and the value at u."""
    values = function(np.vstack([u + axes, u - axes, u]))
    return (values[: len(u)] - values[len(u) : -1]) / 2, values[-1]


def derivatives(function, u, axes):
    """The gradient to fourth order and the Hessian to second, along the rows of `axes`."""
    d = len(u)
    sums, differences = (axes[:, None] + sign * axes for sign in (1, -1))
    moves = np.concatenate([sums, -sums, differences, -differences]).reshape(-1, d)
    both, neither, first, second = function(u + moves).reshape(4, d, d)
    near, far = gradient(function, u, axes)[0], (both - neither).diagonal() / 4
    return (4 * near - far) / 3, (both + neither - first - second) / 4


class Posterior:
    """Importance sampling on randomly shifted lattices, from t distributions about some draws.

    The draws only place the points. The weights come from the likelihood and the priors, so draws
    from a wrong posterior would make the rule inefficient, and not agree with it.
    """

    def __init__(self, surface, log_prior, draws):
        u = surface.coordinates(draws)
        u = u[np.isfinite(u).all(axis=1)]
        d, rng = u.shape[1], np.random.default_rng(0)
        steps = [pow(_MULTIPLIER, j, _POINTS) / _POINTS for j in range(d)]
        cubes = (np.outer(np.arange(_POINTS), steps) + rng.uniform(size=(_SHIFTS, 1, d))) % 1
        z = stats.t.ppf(cubes.reshape(-1, d), _DEGREES)
        nodes = u.mean(axis=0) + z @ np.linalg.cholesky(np.atleast_2d(np.cov(u.T))).T
        self.params, log_jacobian = surface.params_and_log_jacobian(nodes)
        log_weights = surface.model.loglik(self.params, surface.rows) + log_jacobian
        log_weights += np.ravel(log_prior(self.params))
        log_weights -= stats.t.logpdf(z, _DEGREES).sum(axis=1)
        log_weights = np.where(np.isfinite(log_weights), log_weights, -np.inf)
        self.weights = np.exp(log_weights - log_weights.max())

    @cached_property
    def effective(self):
        return self.weights.sum() ** 2 / (self.weights**2).sum()

    def mean(self, values):
        """The posterior mean, and its standard error: inf if a few points carry the sum."""
        terms = np.where(self.weights > 1e-30, self.weights * np.ravel(values), 0.0)
        means = terms.reshape(_SHIFTS, -1).sum(axis=1)
        means /= self.weights.reshape(_SHIFTS, -1).sum(axis=1)
        steady = self.effective > 400 and np.abs(terms).max() <= 0.02 * np.abs(terms).sum()
        return means.mean(), means.std(ddof=1) / np.sqrt(_SHIFTS) if steady else np.inf
