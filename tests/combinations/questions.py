"""What is asked of a fit, each question beside the oracle's formula for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import lifebayes as lb

ALPHA, REPS = 0.1, 40
_METHODS = {"profile": "profile", "bootstrap": "bootstrap", "bayes hpd": "hpd"}
_S = np.linspace(-4.5, 4.5, 145)  # the nodes of a double exponential rule, before they are mapped
_Y, _DY = np.pi / 2 * np.sinh(_S), np.pi / 2 * np.cosh(_S) * (_S[1] - _S[0])


class Quantity(NamedTuple):
    ask: Callable
    """From a result to a Series of `estimate`, `se`, `lower` and `upper`."""
    formula: Callable
    """From the oracle's parameters to the value."""
    low: float
    high: float
    power: int | None
    """Of the unit of time that it carries; None if it changes in some other way."""
    rounding: float = 1e-9
    """The relative error of the formula."""


def _integral(trial, params, integrand, end):
    """Over (0, end), in pieces between the thresholds, by the tanh-sinh and exp-sinh rules."""
    model, cuts = trial.model, [0.0]
    for mode in model.modes * trial.request.threshold:
        stretch = np.exp(model.log_stretch(params, mode, trial.condition))
        cuts.append(np.minimum(params[mode, "threshold"] * stretch, end))
    cuts, total = list(np.sort(np.broadcast_arrays(*cuts), axis=0)), 0.0
    for start, stop in zip(cuts, [*cuts[1:], end], strict=True):
        if np.all(stop == np.inf):
            since, weights = trial.age * np.exp(_Y), trial.age * np.exp(_Y) * _DY
        else:
            since = (stop - start) / (1 + np.exp(-2 * _Y))
            weights = (stop - start) * _DY / (2 * np.cosh(_Y) ** 2)
        total = total + (np.nan_to_num(integrand(start + since)) * weights).sum(axis=-1)
    return total


def _parameter(trial, options):
    key = trial.model.keys[trial.request.seed % len(trial.model.keys)]
    (mode, name), family = key, trial.model.family

    def ask(result):
        table = result.summary(**options).to_frame()
        return table.iloc[result.params.index.get_loc(key if trial.request.modes else name)]

    low, high = (-np.inf if trial.model.is_real(name) else 0.0), np.inf
    if name == "cured":
        high = 1.0
    if name == "threshold" and not trial.request.covariates:
        high = trial.model.first_failure(trial.model.truth, mode, trial.rows).item()
    power = int(name == "threshold")
    if name in (family.timed, "Intercept", f"{family.timed}:Intercept"):
        power = {np.exp: 1}.get(family.from_log_scale, -1)
        power = None if low < 0 or family.from_log_scale is None else power
    return Quantity(ask, lambda params: params[key], low, high, power)


def quantity(trial):
    """None if the request's question is not about a function of the parameters."""
    model, at, t, kind = trial.model, trial.condition, trial.age, trial.request.question
    options = {"alpha": ALPHA, "method": _METHODS.get(trial.request.estimator), "reps": REPS}

    def predicted(*arguments, **more):
        return lambda result: result.predict(*arguments, **more, **options, **trial.at).iloc[0]

    def failure(params):
        return 1 - model.sf(params, 1.5 * t, at) / model.sf(params, t, at)

    def mean_life(params):
        if trial.request.cure:
            return np.inf
        return _integral(trial, params, lambda s: model.sf(params, s, at), np.inf)

    def incidence(params):
        def density(s):
            return model.hazard(params, s, at, ["wear"]) * model.sf(params, s, at)

        return _integral(trial, params, density, 1.5 * t)

    if kind == "parameter":
        return _parameter(trial, options)
    return {
        "reliability": Quantity(predicted(t), lambda u: model.sf(u, t, at), 0, 1, 0),
        "failure given an age": Quantity(predicted(t / 2, "failure", given=t), failure, 0, 1, 0),
        "hazard": Quantity(predicted(t, "hazard"), lambda u: model.hazard(u, t, at), 0, np.inf, -1),
        "quantile": Quantity(
            predicted(0.1, "quantile"), lambda u: model.quantile(u, 0.1, at, t), 0, np.inf, 1
        ),
        "mean life": Quantity(predicted(kind="mean_life"), mean_life, 0, np.inf, 1, 1e-5),
        "incidence": Quantity(
            predicted(1.5 * t, "incidence", cause="wear"), incidence, 0, 1, 0, 1e-5
        ),
    }.get(kind)


def loss_for(trial, asked):
    """LINEX is given the same severity in every unit of time."""
    return {
        None: None,
        "squared": lb.SquaredError(),
        "linex": lb.Linex(0.5 / trial.unit ** ((asked and asked.power) or 0)),
        "entropy": lb.Entropy(0.5),
        "absolute": lb.AbsoluteError(),
        "zero-one": lb.ZeroOne(),
        "balanced": lb.Balanced(lb.SquaredError(), 0.3),
    }[trial.request.loss]
