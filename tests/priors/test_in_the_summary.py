"""What a summary says of a prior, and of its conflict with the data."""

import re

import pytest
from scipy import stats
from support.samples import SMALL

import lifebayes as lb
from lifebayes import Gamma, fit

FLUID = lb.datasets.load_insulating_fluid()


@pytest.mark.parametrize(
    ("prior", "named"),
    [
        ({"shape": Gamma(400, 100), "scale": Gamma(2, 0.2)}, ["shape"]),
        ({"shape": Gamma(2, 2), "scale": stats.uniform(100, 100)}, ["scale"]),
        ({"shape": stats.uniform(0.5, 3), "B10": stats.lognorm(0.3, scale=500)}, ["B10"]),
        ({"shape": Gamma(0.001, 0.001), "scale": stats.uniform(0, 1e6)}, []),
        ({"shape": Gamma(2, 2), "scale": Gamma(2, 0.2)}, []),
    ],
)
@pytest.mark.filterwarnings("ignore:.*NaN")
def test_the_summary_notes_a_prior_that_the_data_contradict(prior, named):
    text = " ".join(str(fit(**SMALL, dist="weibull", prior=prior).summary()).split())
    assert re.findall(r"contradict the prior of (\w+)", text) == named
    assert ("near 0.97" in text) == (named == ["shape"])


def test_a_vague_gamma_is_not_vague_in_large_units():
    prior = {"shape": Gamma(2, 1), "scale": Gamma(0.001, 0.001)}
    times = 1000 * FLUID["time"]
    assert "contradict the prior of scale" in str(fit(times, dist="weibull", prior=prior).summary())
    assert "contradict" not in str(fit(times / 1000, dist="weibull", prior=prior).summary())


def test_a_priors_constants_are_readable_in_the_summary_alone():
    prior = Gamma.from_interval(0.05, 0.3)
    result = fit(**SMALL, dist="exponential", prior=prior)
    assert f"Gamma({prior.shape:.4g}, {prior.rate:.4g})" in str(result.summary())
    assert result.compare(prior).index[-1] == f"Gamma({prior.shape:.12g}, {prior.rate:.12g})"
