"""What must hold of every request. `check` raises an AssertionError that names the broken law."""

import re

import numpy as np

import lifebayes as lb
from combinations import analyses, maxima, posteriors
from combinations.heard import heard, stated_error
from combinations.questions import loss_for, quantity
from combinations.requests import expected_refusal
from combinations.trial import Trial


def check(request):
    """Returns the names of the checks that could be made."""
    with np.errstate(all="ignore"):
        return {name for name in _checks(Trial(request)) if name}


def _checks(trial):
    request, asked = trial.request, quantity(trial)
    loss = loss_for(trial, asked)
    if reason := expected_refusal(request):
        refusal = heard(trial.fit, loss=loss).refusal
        assert refusal and re.search(reason, str(refusal)), f"wrong refusal: {refusal}"
        yield "documented refusal"
        return
    fitted, twin = heard(trial.fit, loss=loss), _twin(trial)
    other = heard(twin.fit, loss=loss_for(twin, quantity(twin)))
    # This posterior is improper only far down its tails, where the manual says it can be missed.
    if (request.family, request.prior) == ("gengamma", "jeffreys") and (
        fitted.refusal or other.refusal
    ):
        yield posteriors.check_refusal(trial, str(fitted.refusal or other.refusal))
        return
    assert (fitted.refusal is None) == (other.refusal is None), (
        f"only one twin is refused: {fitted.refusal} | {other.refusal}"
    )
    own = posteriors if trial.bayes else maxima
    if (
        isinstance(fitted.refusal, lb.DataError)
        and trial.table[trial.covariates].nunique().min() < 2
    ):
        return  # by chance, a covariate is constant
    if fitted.refusal:
        assert isinstance(fitted.refusal, lb.NoEstimateError), f"refused: {fitted.refusal}"
        yield own.check_refusal(trial, str(fitted.refusal))
        return
    yield from own.check_fit(trial, fitted)
    if asked is None:
        yield analyses.check(trial, fitted.result, twin, other.result)
        return
    answer = heard(asked.ask, fitted.result)
    if answer.refusal:
        analyses.check_refusal(trial, fitted.result, str(answer.refusal))
        return
    _check_possible(trial, asked, answer)
    yield from own.check_answer(trial, fitted.result, asked, loss, answer.result)
    if asked.power is not None:
        _check_twins(trial, asked, answer.result, fitted.result, twin, other.result)
        yield "twin"


def _twin(trial):
    """In another unit of time, unless the priors or the expansion themselves depend on that."""
    request, unit = trial.request, 1e3 if trial.unit == 1 else 1.0
    stated = request.prior not in (None, "weak", "jeffreys") or request.estimator == "lindley"
    bound = stated and trial.model.family.from_log_scale is None
    return Trial(request, trial.unit if bound else unit, twin=True)


def _check_possible(trial, asked, answer):
    row = answer.result[["estimate", "se", "lower", "upper"]]
    assert answer.warned or row.notna().all(), f"a silent NaN: {row.to_dict()}"
    ends = row[["lower", "upper"] if trial.request.estimator == "lindley" else row.index != "se"]
    beyond = (ends < asked.low) | (ends > asked.high * (1 + 1e-12))
    assert not beyond.any(), f"impossible: {row.to_dict()} in ({asked.low}, {asked.high})"
    assert not row["lower"] > row["upper"], f"limits out of order: {row.to_dict()}"
    if trial.bayes and asked.high < np.inf and trial.request.estimator != "lindley":
        assert row.drop("estimate").notna().all(), f"bounded, but: {answer.warned}"
        exists = trial.request.loss in ("squared", "linex", "absolute")
        assert np.isfinite(row["estimate"]) or not exists, f"bounded, but: {answer.warned}"


def _check_twins(trial, asked, row, result, twin, other):
    """The unit of time, the order of rows, and weights against repeated rows change nothing."""
    answer = heard(quantity(twin).ask, other)
    assert answer.refusal is None, f"only the twin's question is refused: {answer.refusal}"
    one, two = row / trial.unit**asked.power, answer.result / twin.unit**asked.power
    width = one["upper"] - one["lower"]
    sd = np.nanmin([one["se"], width / 3, np.inf])
    slack = dict.fromkeys(["estimate", "se", "lower", "upper"], 1e-4 * sd if sd < np.inf else 0.0)
    relative = 1e-4  # the accuracy that the manual promises of limits
    if not trial.bayes:  # a limit far out in a logarithm magnifies the last digits of an error
        slack |= {end: 1e-3 * abs(one[end] - one["estimate"]) for end in ("lower", "upper")}
        if one["se"] > asked.high - asked.low:  # the likelihood is level to rounding
            slack = {"estimate": slack["estimate"]}
    if trial.bayes:
        errors = np.array(stated_error(result))
        sampled = errors[1] > 0  # then the twin's own error may be much the larger
        errors += stated_error(other) if sampled else errors
        relative, spread = relative + errors[0], np.fmax(one["se"], sd)
        slack = dict.fromkeys(slack, (errors[2] + 1e-4) * spread)
        if trial.request.loss == "zero-one" and errors[2] > 1e-3:
            del slack["estimate"]  # a kernel estimate, whose error is not stated
        if trial.request.cure and trial.request.question == "quantile":
            # Its moments are infinite, which the manual says is missed if cured is surely small.
            slack = {k: each for k, each in slack.items() if not np.isnan([one[k], two[k]]).any()}
    if trial.request.estimator == "bootstrap":
        slack.pop("lower", None), slack.pop("upper", None)  # its draws follow the rows' order
    for name, allowed in slack.items():
        assert np.isclose(
            one[name], two[name], relative, np.nan_to_num(allowed, posinf=0.0), equal_nan=True
        ), f"twins differ in {name}: {one.to_dict()} | {two.to_dict()}"
