"""The laws of a Bayes fit."""

from functools import lru_cache

import numpy as np

import lifebayes as lb
from combinations.heard import heard, stated_error
from combinations.oracle import Posterior, Surface
from combinations.questions import ALPHA
from combinations.trial import Trial

_DOUBT = 8  # the oracle's standard errors, on 7 degrees of freedom: passed once in 10,000 times


def check_refusal(trial, reason):
    request, rows = trial.request, trial.table
    if "share the first failure" in reason:
        timed = rows[rows["lo"] == rows["hi"]]
        assert timed["count"].sum() > timed["lo"].nunique(), f"no failures are tied: {reason}"
        return "true refusal"
    if "needs the MLE" in reason:
        assert heard(Trial(request._replace(estimator="mle", prior=None)).fit).refusal, reason
        return "true refusal"
    if "needs a posterior mode" in reason:  # which may lie at an end, or on a corner
        assert request.cure or request.threshold or request.prior in ("vague", "jeffreys"), reason
        return None
    assert request.prior == "jeffreys", f"proper priors, but: {reason}"
    plain = not (request.cure or request.threshold or request.data == "late entry")
    # A group needs more failures than the coefficients that could fit them exactly.
    groups = [name for name in trial.covariates if name in ("g", "w")]
    for mode in trial.model.modes:
        failed = (rows["hi"] < np.inf) & (mode is None or rows["mode"] == mode)
        plain &= failed.sum() > 2 and all(failed.groupby(rows[k]).sum().min() > 2 for k in groups)
    assert not (plain and trial.model.family.flat_is_proper), f"a proper posterior, but: {reason}"
    assert "improper" in reason, f"another reason: {reason}"
    return None


def check_fit(trial, fitted):
    """By mode too, it has all that any Bayes fit has."""
    result = fitted.result
    assert "prior=Weak()" not in fitted.warned or trial.request.prior != "weak", fitted.warned
    missing = [name for name in dir(lb.BayesResults) if not hasattr(type(result), name)]
    assert not [name for name in missing if not name.startswith("_")], f"it lacks {missing}"
    if trial.request.loss == "squared" and trial.request.prior != "jeffreys":
        slopes = [
            each for key, each in trial.keyed(result.params).items() if key[1] in trial.model.slopes
        ]
        exact = trial.request.estimator != "lindley"
        assert np.isfinite(slopes).all() or not exact, f"under a normal prior: {fitted.warned}"
    draws = heard(result.posterior.sample, 20, seed=1).result
    assert draws.shape == (20, len(trial.model.keys)) and draws.notna().all(axis=None)
    evidence = heard(lambda: result.log_evidence)
    assert np.isfinite(evidence.result) or evidence.warned, "log_evidence is silently NaN"
    yield "attributes"


@lru_cache(maxsize=1)
def oracle_of(trial, result):
    """None under `Weak()`, whose densities are the library's to choose."""
    if trial.request.prior == "weak":
        return None
    draws = trial.keyed(heard(result.posterior.sample, 1000, seed=1).result)
    return Posterior(Surface(trial.model, trial.rows), trial.log_prior, draws)


def agrees(name, given, expected, doubt, allowed):
    """Returns the name, if the oracle was sure enough for the check to mean something."""
    if not np.isfinite(doubt + expected):
        return None
    assert abs(given - expected) <= _DOUBT * doubt + allowed, (
        f"the {name} is {given}, not {expected} ± {doubt:.2g}, with {allowed:.2g} stated"
    )
    return name


def _bayes_estimate(trial, result, asked, loss, oracle, values):
    """With the oracle's standard error; NaN if no expectation gives it."""
    kind = trial.request.loss
    if kind == "linex":
        least = values[oracle.weights > 1e-6].min()
        mean, doubt = oracle.mean(np.exp(-loss.c * (values - least)))
        return least - np.log(mean) / loss.c, doubt / mean / loss.c
    if kind == "entropy" and asked.low == 0:
        mean, doubt = oracle.mean(values**-0.5)
        return mean**-2, 2 * doubt * mean**-3
    if kind == "balanced":
        mean, doubt = oracle.mean(values)
        mle = np.ravel(asked.formula(trial.keyed(heard(lambda: result.mle.params).result))).item()
        return 0.3 * mle + 0.7 * mean, doubt
    return oracle.mean(values) if kind == "squared" else (np.nan, np.nan)


def check_answer(trial, result, asked, loss, row):
    """Against the oracle, to within the error that the summary states."""
    if (oracle := oracle_of(trial, result)) is None:
        return
    request, stated = trial.request, stated_error(result)
    values = np.ravel(asked.formula(oracle.params)) + 0 * oracle.weights
    mean, _ = oracle.mean(values)
    variance, doubt = oracle.mean((values - mean) ** 2)
    sd, approximate = np.sqrt(variance), request.estimator == "lindley"
    spread = np.fmin(sd, row["upper"] - row["lower"])  # since the sd may be infinite
    allowed = (stated.relative + asked.rounding) * np.fmax(abs(row["estimate"]), spread)
    allowed += stated.means_in_sds * np.fmax(sd, spread)
    if np.isfinite(row["se"]) and not approximate:
        yield agrees("posterior sd", row["se"], sd, doubt / (2 * sd), 3 * allowed + 1e-3 * sd)
    if np.isfinite(row["estimate"]) and not approximate:
        expected, doubt = _bayes_estimate(trial, result, asked, loss, oracle, values)
        yield agrees("Bayes estimate", row["estimate"], expected, doubt, 2 * allowed)
    # A limit is right if the level lies between the chances a stated error to each side of it.
    slack = stated.limits_in_sds * np.fmax(row["se"], (row["upper"] - row["lower"]) / 3)
    slack += asked.rounding * abs(row["upper"])
    spans = {"level": (row["lower"], row["upper"], 1 - ALPHA)}
    if request.estimator != "bayes hpd":
        spans["lower limit"] = (-np.inf, row["lower"], ALPHA / 2)
    if request.loss == "absolute":
        spans["median"] = (-np.inf, row["estimate"], 0.5)
    for name, (low, high, level) in spans.items():
        if np.isfinite(high + slack) and not np.isnan(low):
            least, doubt = oracle.mean((low + slack < values) & (values < high - slack))
            most, _ = oracle.mean((low - slack <= values) & (values <= high + slack))
            yield agrees(name, level, np.clip(level, least, most), doubt, 2e-4)
