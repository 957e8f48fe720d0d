"""How often 95% credible intervals hold the truth under Weak() and Jeffreys(), with few failures.

Usage: python examples/benchmarks/weak_coverage.py [runs]

Both priors see the same samples. It calls the core that serves `conf_int` and `predict`, because
that takes warranty charts in batches, and spends nothing on the estimates.
"""

import sys
from functools import partial

import numpy as np

import lifebayes as lb
from lifebayes.data.sample import Rows, Sample
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.posteriors.base import credible_limits
from lifebayes.inference.posteriors.build import build_posterior
from lifebayes.inference.quantities import Quantities

ALPHA, BATCH, LOTS = 0.05, 100, 12
FEWEST = 3  # failures, below which a sample is left out: Jeffreys() may then have no posterior
TRUTHS = [
    ("Weibull, shape 2", lb.distribution("weibull", shape=2, scale=1000), "shape"),
    ("Weibull, shape 0.7", lb.distribution("weibull", shape=0.7, scale=1000), "shape"),
    ("lognormal, sigma 1", lb.distribution("lognormal", mu=7, sigma=1), "sigma"),
    ("Weibull, shape 0.4", lb.distribution("weibull", shape=0.4, scale=1000), "shape"),
]


def type_two(failures, units, truth, rng, runs):
    """The samples, and the typical age at which observation ends."""
    return lb.TypeII(units, failures)._simulate(truth, rng, runs), truth.ppf(failures / units)


def type_one(failures, units, truth, rng, runs):
    end = truth.ppf(failures / units)
    return lb.TypeI(units, end)._simulate(truth, rng, runs), end


def warranty(failures, units, truth, rng, runs):
    """Equal monthly lots, with returns counted by month of service."""
    months, lot = np.arange(LOTS + 1), units // LOTS
    ends = truth.ppf(failures / units) * np.geomspace(1, 4, 400)
    expected = lot * truth.cdf(np.outer(ends, months) / LOTS).sum(axis=1)
    ages = np.interp(failures, expected, ends) * months / LOTS
    returns, survivors = np.zeros((2, LOTS, runs))
    for served in months[1:]:
        counts = rng.multinomial(lot, np.diff([*truth.cdf(ages[: served + 1]), 1]), runs).T
        returns[:served] += counts[:-1]
        survivors[served - 1] = counts[-1]
    start, stop = (np.tile(each[:, None], runs) for each in (ages[:-1], ages[1:]))
    timed = Rows(np.zeros((0, runs)), np.zeros((0, runs)))
    return Sample(timed, Rows(stop, survivors), Rows(start, returns, end=stop)), ages[-1]


DESIGNS = [
    (f"{name}, {failures} of {units:,}", partial(draw, failures, units))
    for name, draw, sizes in [
        ("Type-II", type_two, [(5, 20), (5, 100_000), (15, 1000)]),
        ("Type-I", type_one, [(8, 20), (8, 100_000)]),
        ("warranty", warranty, [(6, 1200), (12, 96_000)]),
    ]
    for failures, units in sizes
]


def covered(likelihood, prior, batch, truths, rng):
    """(quantities, samples): 1 where the interval holds the truth, and NaN where there is none."""
    parts, priors = [], dict.fromkeys(likelihood.names, prior)
    for members in np.array_split(np.arange(likelihood.size), -(-likelihood.size // batch)):
        posterior = build_posterior(likelihood.take(members), priors, "auto", rng)
        limits = [credible_limits(posterior, each, ALPHA, "equal-tailed") for each in truths]
        (lower, upper), true = np.stack(limits, axis=1), np.array([*truths.values()])[:, None]
        parts.append(np.where(np.isnan(lower + upper), np.nan, (lower <= true) & (true <= upper)))
    return np.hstack(parts)


def main(runs):
    print("| Life | Design | Shape | B10 | F(t) |\n|---|---|---|---|---|")
    rng, errors = np.random.default_rng(0), []
    for life, truth, shape in TRUTHS:
        make = Quantities(truth._law)
        for design, draw in DESIGNS:
            sample, end = draw(truth, rng, runs)
            likelihood = Likelihood(truth._law, sample, {})
            likelihood = likelihood.take(np.flatnonzero(likelihood.n_failures >= FEWEST))
            truths = {
                make.parameter(shape): make.parameter(shape).value(truth._point).item(),
                make.quantile(0.1): truth.ppf(0.1),
                make.failure(2 * end): truth.cdf(2 * end),
            }
            weak = covered(likelihood, lb.Weak(), 1, truths, rng)  # each sample has its own prior
            flat = covered(likelihood, lb.Jeffreys(), BATCH, truths, rng)
            assert not np.isnan(weak).any()
            both = ~np.isnan(flat).any(axis=0)
            weak, flat = weak[:, both], flat[:, both]
            errors.append((weak - flat).std(axis=1).max() / np.sqrt(both.sum()))
            cells = [f"{w.mean():.1%}, {f.mean():.1%}" for w, f in zip(weak, flat, strict=True)]
            print("|", " | ".join([life, design, *cells]), "|", flush=True)
    print(f"The Monte Carlo error of a difference is at most {max(errors):.1%}.")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
