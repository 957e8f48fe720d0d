"""The laws of an estimate by maximum likelihood, or by the product of spacings."""

import re

import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

from combinations.heard import heard, stated_error
from combinations.oracle import Surface, columns, derivatives, gradient
from combinations.questions import ALPHA

_SAME = 1e-5  # log-likelihoods
_REGION = stats.chi2.isf(0.05, 1) / 2
_STARTS = 6
_FAR = 8.0  # along a ridge, in unconstrained coordinates


def _surface(trial):
    """The product of spacings is the likelihood of other rows."""
    rows = trial.table
    if trial.request.estimator == "mps":
        failed = rows[rows["hi"] < np.inf]
        failed = failed.loc[failed.index.repeat(failed["count"])].sort_values("hi")
        spaced = failed.assign(lo=np.append(0.0, failed["hi"][:-1]), count=1)
        rows = pd.concat(
            [rows[rows["hi"] == np.inf], spaced, failed[-1:].assign(hi=np.inf, count=1)]
        )
    return Surface(trial.model, columns(rows))


def _searches(trial, surface):
    """The ends and heights of the oracle's own searches, from the truth and from about it."""
    truth, rng = surface.coordinates(trial.model.truth), np.random.default_rng(0)
    truth = np.nan_to_num(truth[0], nan=2.0)
    for spread in np.linspace(0, 1.5, _STARTS if len(surface.rows["lo"]) < 150 else 2):
        yield surface.climb(truth + spread * rng.standard_normal(len(truth)))


def _claimed_way(trial, reason):
    """+1 or -1 for each coordinate that a refusal says runs up or down, and 0 for the rest."""
    ends = dict(re.findall(r"(\S+) runs to (-?\w+)", reason))
    sides = {None: 0, "infinity": 1, "1": 1, "0": -1, "-infinity": -1}
    named = [mode is None or f"Mode '{mode}'" in reason for mode, _ in trial.model.keys]
    return np.array([sides[ends.get(name)] for _, name in trial.model.keys]) * named


def check_refusal(trial, reason):
    """No regular peak may be the highest point that the oracle finds."""
    if trial.request.estimator == "sandwich" and "no smooth peak" in reason:
        assert trial.request.threshold, f"untrue refusal: {reason}"
        return None
    surface = _surface(trial)
    ends = [(height, u, surface.is_regular_peak(u)) for u, height in _searches(trial, surface)]
    height, u, regular = max(ends, key=lambda end: end[0] + _SAME * end[2])
    if regular and trial.request.threshold and not re.search("threshold = 0|corner", reason):
        raise AssertionError(f"refused, though {surface.params(u[None])} is a peak: {reason}")
    if regular:
        elsewhere = surface.climb(u + _FAR * _claimed_way(trial, reason))[1]
        if not elsewhere > height + _SAME:
            elsewhere = _highest_held(trial, surface.params(u[None]), surface)
        assert elsewhere > height - _SAME, (
            f"refused, though nothing beats {surface.params(u[None])}: {reason}"
        )
    if "meets the first failure" in reason:
        timed = (surface.rows["lo"] == surface.rows["hi"]).any()
        assert timed, f"no failure is timed, so there is no spike: {reason}"
    return "true refusal"


def _held_values(trial, params, key):
    """Values of one parameter far to each side of its own."""
    (mode, name), model = key, trial.model
    if name == "threshold":
        return model.first_failure(params, mode, trial.rows).item() * np.array([0, 0.5, 0.97])
    if name == "cured":
        return [0.0, 0.1, 0.6]
    far = 12 if name == "Q" else 1 if model.is_real(name) else 3
    return model.value(name, model.coordinate(name, params[key].item()) + far * np.array([-1, 1]))


def _fit_holding(trial, key, value):
    return heard(trial.fit, fixed=trial.by_mode({key: float(value)}))


def _with_held(trial, result, key, value):
    return trial.keyed({**result.params.to_dict(), key if trial.request.modes else key[1]: value})


def _is_up_the_spike(trial, point, estimate):
    """As the manual says, a spike is announced only if it passes the peak further out."""

    def gap(params, mode):
        return trial.model.first_failure(params, mode, trial.rows) - params[mode, "threshold"]

    modes = trial.model.modes * trial.request.threshold
    return any(gap(point, mode) < 1e-3 * gap(estimate, mode) for mode in modes)


def _highest_held(trial, params, surface, keys=None):
    """The oracle's greatest height at the library's fits with one parameter held."""
    heights = [-np.inf]
    for key in keys or trial.model.keys:
        for value in _held_values(trial, params, key):
            if (held := _fit_holding(trial, key, value).result) is not None:
                point = _with_held(trial, held, key, value)
                if not _is_up_the_spike(trial, point, params):
                    heights.append(trial.model.loglik(point, surface.rows).item())
    return max(heights)


def check_fit(trial, fitted):
    result, model, surface = fitted.result, trial.model, _surface(trial)
    params = trial.keyed(result.params)
    assert len(result.params) == len(params), f"unexpected parameters: {result.params}"
    llf = model.loglik(params, trial.rows).item()
    assert result.llf == approx(llf, abs=1e-7, rel=1e-9), f"llf is {result.llf}, not {llf}"
    yield "llf"
    height = model.loglik(params, surface.rows).item()
    if not fitted.warned and len(params) > 1:
        key = model.keys[trial.request.seed // 7 % len(params)]
        if not (key[1] == "threshold" and heard(lambda: result.bse).result.isna().any()):
            held = _fit_holding(trial, key, params[key].item())
            assert held.refusal is None, f"refused with {key} at its estimate: {held.refusal}"
            reached = model.loglik(_with_held(trial, held.result, key, params[key]), surface.rows)
            assert reached > height - _SAME, f"{reached} with {key} at its estimate, not {height}"
    if "peak" not in fitted.warned and len(params) > 1:
        shapes = [
            key for key in model.keys if key[1] in (*model.family.truth, "cured", "threshold")
        ]
        shapes = [key for key in shapes if key[1] != model.family.timed] or model.keys
        chosen = [
            shapes[i]
            for i in np.random.default_rng(trial.request.seed).permutation(len(shapes))[:2]
        ]
        beaten = _highest_held(trial, params, surface, chosen)
        assert beaten < height + _SAME, f"holding one of {chosen} gives {beaten}, over {height}"
        for u, other in _searches(trial, surface):
            if other > height - _REGION and abs(other - height) > 100 * _SAME:
                assert not surface.is_regular_peak(u), (
                    f"a peak of {other} beside {height}: {surface.params(u[None])}"
                )
        yield "held"
    if (local := _Local.about(trial, result)) is not None:
        step = local.axes.T @ np.linalg.solve(local.hessian, local.slopes)
        sds = np.sqrt(np.diag(local.covariance))
        allowed = stated_error(result).relative * np.maximum(np.abs(local.u), np.maximum(sds, 1))
        assert (np.abs(step) < allowed + 1e-5 * sds).all(), f"no peak: Newton would step {step}"
        yield "peak"


class _Local:
    """The oracle's derivatives at an estimate, along axes of a hundredth of a standard error."""

    @classmethod
    def about(cls, trial, result):
        """None where the oracle's differences are not to be trusted."""
        self, surface = cls(), _surface(trial)
        self.surface, self.u = surface, surface.coordinates(trial.keyed(result.params))[0]
        if not np.isfinite(self.u).all() or heard(lambda: result.bse).result.isna().any():
            return None
        self.axes = np.eye(len(self.u)) * 1e-4
        for _ in range(3):
            hessian = derivatives(surface.height, self.u, self.axes)[1]
            if not np.isfinite(hessian).all() or (np.linalg.eigvalsh(hessian) >= 0).any():
                return None
            self.axes = 0.003 * np.linalg.solve(np.linalg.cholesky(-hessian), self.axes)
        self.slopes, self.hessian = derivatives(surface.height, self.u, self.axes)
        coarser = derivatives(surface.height, self.u, 2 * self.axes)[1]
        if not np.allclose(coarser / 4, self.hessian, 0, 1e-3 * 0.003**2):
            return None
        self.covariance = self.axes.T @ np.linalg.solve(-self.hessian, self.axes)
        return self

    def error(self, formula, sandwich):
        """By the delta method."""
        surface, inverse = self.surface, np.linalg.inv(-self.hessian)
        slopes = gradient(lambda u: np.ravel(formula(surface.params(u))), self.u, self.axes)[0]
        if sandwich:
            rows = surface.rows
            by_row = lambda u: surface.model.by_row(surface.params(u), rows)  # noqa: E731
            scores = gradient(by_row, self.u, self.axes)[0]
            inverse = inverse @ (scores * rows["count"]) @ scores.T @ inverse
        return np.sqrt(slopes @ inverse @ slopes)


def check_answer(trial, result, asked, loss, row):
    request, params = trial.request, trial.keyed(result.params)
    value = np.ravel(asked.formula(params)).item()
    if np.isnan(row["estimate"]):
        assert value > 1e3 * trial.age, f"the estimate is NaN, not {value}"
        return
    assert row["estimate"] == approx(value, rel=10 * asked.rounding, abs=0), (
        f"the estimate is {row['estimate']}, not {value}"
    )
    yield "estimate"
    if np.isfinite(row["se"]) and (local := _Local.about(trial, result)) is not None:
        error = local.error(asked.formula, request.estimator == "sandwich")
        assert row["se"] == approx(error, rel=5e-3, abs=0), f"se is {row['se']}, not {error}"
        yield "standard error"
    if request.estimator == "profile":
        yield from _check_profile(trial, result, asked, row)


def _check_profile(trial, result, asked, row):
    """No fit within the likelihood-ratio region lies beyond a limit, and some fit reaches it."""
    surface, params = _surface(trial), trial.keyed(result.params)
    u, critical = surface.coordinates(params)[0], stats.chi2.isf(ALPHA, 1)
    if not np.isfinite(u).all() or heard(lambda: result.bse).result.isna().any():
        return  # the estimate is on a boundary, and the limits take it as known
    key = trial.model.keys[trial.request.seed % len(params)]
    for side, limit in zip((-1, 1), row[["lower", "upper"]], strict=True):
        open_ended = limit in (asked.low, asked.high) and not trial.request.threshold
        if open_ended and trial.request.question == "parameter" and len(params) > 1:
            name, far = key[1], side * _FAR
            value = trial.model.value(name, trial.model.coordinate(name, params[key].item()) + far)
            if (held := _fit_holding(trial, key, value)).result is not None and not held.warned:
                deviance = 2 * (result.llf - held.result.llf)
                assert deviance < critical + 0.01, f"no limit, but {value} has deviance {deviance}"
        if not asked.low < limit < asked.high * (1 - 1e-9):
            continue
        reached = surface.furthest(asked.formula, u, side, result.llf - critical / 2)
        slack = 2e-3 * abs(limit - row["estimate"])
        assert side * (reached - limit) < slack, f"the region reaches {reached}, past {limit}"
        if abs(reached - limit) < slack:
            yield "profile limit"
        elif trial.request.question == "parameter" and len(params) > 1:
            held = _fit_holding(trial, key, limit)
            if held.result is not None and not held.warned:
                deviance = 2 * (result.llf - held.result.llf)
                assert deviance < critical + 0.01, f"the deviance at {limit} is {deviance}"
