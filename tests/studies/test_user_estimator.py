"""A user's own estimator in a study."""

import numpy as np
import pytest

import lifebayes as lb

SCHEME = lb.TypeII(10, 4)


def study_of(function, dist="exponential", params=(("rate", 2),), **options):
    estimators = {"MLE": lb.Estimator(), "own": lb.Estimator(function=function)}
    return lb.simulate(dist, dict(params), SCHEME, estimators, reps=30, seed=1, **options)


def test_the_mle_by_hand_is_the_mle():
    def by_hand(times, scheme):
        return {"rate": len(times) / (times.sum() + (scheme.n - len(times)) * times[-1])}

    estimates = study_of(by_hand, t=0.3, alpha=0.1).estimates
    own, mle = (estimates.xs(label, level="estimator") for label in ("own", "MLE"))
    np.testing.assert_allclose(own, mle, rtol=1e-10)


@pytest.mark.parametrize(
    ("bad", "shown"), [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: np.nan, "nan"), (int, "rate")]
)
def test_failures_are_counted_and_the_first_is_shown(bad, shown):
    def fragile(times, scheme):
        return {"rate": bad() if times[0] < 0.03 else 1.0}

    with pytest.warns(lb.LifeBayesWarning, match=f"fragile failed.*{shown}"):
        study = study_of(fragile, t=0)
    early = sum(study.sample(i)[0] < 0.03 for i in range(30))
    assert 0 < early < 30
    assert list(study.table.xs("own", level="estimator")["failed"]) == [early] * 3


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(1.0, "not float"), ({"shap": 1}, "keys are"), ({"shape": 1, "scale": 2}, "study holds")],
)
def test_an_answer_of_the_wrong_form_is_refused(answer, cause):
    with pytest.raises(lb.LifeBayesError, match=cause):
        study_of(lambda times, scheme: answer, "ghl", {"shape": 1})


@pytest.mark.parametrize("more", [{"prior": lb.Jeffreys()}, {"method": "mps"}, {"interval": "log"}])
def test_a_function_stands_alone(more):
    with pytest.raises(lb.LifeBayesError, match="takes no prior"):
        lb.Estimator(function=dict, **more)
