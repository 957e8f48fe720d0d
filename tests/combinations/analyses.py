"""The laws of the questions that are not about a function of the parameters."""

import re

import matplotlib.pyplot as plt
import numpy as np
from pytest import approx
from scipy import stats

from combinations.heard import heard, stated_error
from combinations.oracle import columns
from combinations.posteriors import agrees, oracle_of
from combinations.questions import ALPHA, REPS


def check_refusal(trial, result, reason):
    """A question may be refused only for a reason that is true of the request."""
    request = trial.request
    simulated = request.estimator == "bootstrap" or request.question == "gof"
    simulated |= not trial.bayes and request.question in ("forecast", "next failure")
    waits = request.data in ("complete", "type II", "progressive")
    true = {
        "inspect": simulated and request.data == "intervals",
        "may never come|never fail": simulated and request.cure and waits,
        "Every unit has failed": (trial.rows["hi"] < np.inf).all(),
        "(simulated tests|replicates) ha(ve|d) no": simulated,
        "no (finite )?MLE|No MLE|no regular": (
            (trial.bayes or request.estimator == "mps")
            and heard(lambda: result.mle if trial.bayes else result.gof(REPS)).refusal
        ),
    }
    assert any(holds and re.search(said, reason) for said, holds in true.items()), (
        f"the question is refused: {reason}"
    )


def _forecast(trial, result):
    return result.forecast(trial.age / 2, ALPHA, reps=REPS)


def _check_forecast(trial, result, answer):
    model, alive = trial.model, columns(trial.table[trial.table["hi"] == np.inf])
    ages, counts = alive["lo"], alive["count"]
    assert 0 <= answer["lower"] <= answer["upper"] <= counts.sum(), f"impossible: {answer}"

    def expected(params):
        later = model.sf(params, ages + trial.age / 2, alive)
        return (1 - later / model.sf(params, ages, alive)) @ counts

    if not trial.bayes:
        assert answer["expected"] == approx(expected(trial.keyed(result.params)).item(), rel=1e-3)
        return "forecast"
    if oracle := oracle_of(trial, result):
        mean, doubt = oracle.mean(expected(oracle.params))
        allowed = (2e-3 + stated_error(result).means_in_sds) * mean
        return agrees("forecast", answer["expected"], mean, doubt, allowed)
    return None


def _next_failure(trial, result):
    return result.next_failures(1, ALPHA, new=3, **trial.at, reps=REPS).iloc[0] / trial.unit


def _check_next_failure(trial, result, answer):
    assert 0 <= answer["lower"] <= answer["median"] <= answer["upper"], f"impossible: {answer}"
    if trial.bayes and answer["median"] < np.inf and (oracle := oracle_of(trial, result)):
        surviving = trial.model.sf(oracle.params, answer["median"] * trial.unit, trial.condition)
        allowed = 2e-3 + stated_error(result).means_in_sds / 2
        return agrees("next failure", 0.5, *oracle.mean(surviving**3), allowed)
    return None


def _last_mode(trial, result):
    return result.causes["wear"] if trial.request.modes else result


def _gof(trial, result):
    return _last_mode(trial, result).gof(REPS // 2)


def _check_gof(trial, result, answer):
    assert answer["pvalue"].between(0, 1).all() and (answer["statistic"] >= 0).all(), answer
    # The data follow the model, and so few failures have a distance of over 0.5 very seldom.
    assert answer.loc["KS", "statistic"] < 0.5 or trial.request.data == "late entry", answer
    if trial.request.data == "complete" and trial.request.estimator in ("mle", "profile"):
        if trial.request.modes or trial.request.cure:
            return None
        chances = 1 - trial.model.sf(trial.keyed(result.params), trial.rows["lo"], trial.rows)
        distance = stats.kstest(chances.ravel(), "uniform").statistic
        assert answer.loc["KS", "statistic"] == approx(distance, abs=1e-8)
    return "gof"


def _residuals(trial, result):
    return _last_mode(trial, result).residuals("martingale")


def _check_residuals(trial, result, answer):
    assert (answer <= 1 + 1e-12).all(), f"impossible: {answer}"
    if trial.bayes or trial.request.data not in ("complete", "status", "weights", "late entry"):
        return None
    rows, params, mode = trial.rows, trial.keyed(result.params), trial.model.modes[-1]
    before, after = (trial.model.own_sf(params, mode, rows[t], rows) for t in ("entry", "lo"))
    failed = (rows["hi"] < np.inf) & (mode is None or rows["mode"] == mode)
    assert answer.to_numpy() == approx(failed + np.log(after / before).ravel(), abs=1e-7)
    return "residuals"


def _plot(trial, result):
    kinds = ["reliability", "hazard", "probability", "residuals"]
    in_a_mode = len(trial.model.keys) // len(trial.model.modes)
    kinds += ["posterior"] * trial.bayes + ["contour"] * (in_a_mode == 2)
    kind = kinds[trial.request.seed % len(kinds)]
    at = trial.at if kind in kinds[:3] else {}
    try:
        ax = (result if kind in kinds[:3] else _last_mode(trial, result)).plot(kind, **at)
        ax.figure.canvas.draw()
        return kind, ax
    finally:
        plt.close("all")


def _check_plot(trial, result, answer):
    kind, ax = answer
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all() and (ax.lines or ax.collections)
    if kind in ("reliability", "hazard"):
        assert 0.1 < ax.get_xlim()[1] / trial.rows["lo"].max() < 10, f"unreadable: {ax.get_xlim()}"
    return "plot"


# Each with the call, its check, and the part of its answer that a twin has to share.
_ANALYSES = {
    "forecast": (_forecast, _check_forecast, lambda answer: answer["expected"]),
    "next failure": (_next_failure, _check_next_failure, None),
    "gof": (_gof, _check_gof, lambda answer: answer["statistic"].iloc[:2].to_numpy()),
    "residuals": (_residuals, _check_residuals, None),
    "plot": (_plot, _check_plot, None),
}


def check(trial, result, twin, other):
    ask, check_answer, shared = _ANALYSES[trial.request.question]
    answer = heard(ask, trial, result)
    if answer.refusal:
        return check_refusal(trial, result, str(answer.refusal))
    if shared:
        again, refusal, _ = heard(ask, twin, other)
        if refusal:
            return check_refusal(twin, other, str(refusal))
        sampled = stated_error(result).means_in_sds if trial.bayes else 0.0
        assert shared(again) == approx(shared(answer.result), rel=2e-3 + sampled), (
            f"twins differ: {answer.result} | {again}"
        )
    return check_answer(trial, result, answer.result)
