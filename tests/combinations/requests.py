"""Seeded requests in which every level of each factor meets every level of each other."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from combinations.families import FAMILIES

BAYES = ("bayes", "bayes hpd", "mcmc", "lindley")
SCHEMES = ("type I", "type II", "progressive", "inspections")
FACTORS = {
    "family": tuple(FAMILIES),
    "cure": (False, True),
    "threshold": (False, True),
    "covariates": (None, "number", "factor"),
    "offset": (False, True),
    "ancillary": (False, True),
    "modes": (False, True),
    "data": ("complete", "status", "weights", "late entry", "intervals", *SCHEMES),
    "size": (None, "few", "many"),
    "unit": (1e-6, 1.0, 1e3, 1e7),
    "estimator": ("mle", "profile", "bootstrap", "sandwich", "mps", *BAYES),
    "prior": (None, "weak", "jeffreys", "gamma", "scipy", "vague"),
    "loss": (None, "squared", "linex", "entropy", "absolute", "zero-one", "balanced"),
    "question": (
        *("parameter", "reliability", "failure given an age", "hazard", "quantile", "mean life"),
        *("incidence", "forecast", "next failure", "gof", "residuals", "plot"),
    ),
}
Request = NamedTuple("Request", [*((name, object) for name in FACTORS), ("seed", int)])

_REGRESSION = {"covariates": ("number", "factor"), "offset": (True,), "ancillary": (True,)}
_INEXACT = ("intervals", "inspections")
_LIKELIHOOD = tuple(each for each in FACTORS["estimator"] if each not in BAYES)


def _pairs(one, levels, other, others):
    return {frozenset([(one, a), (other, b)]) for a, b in product(levels, others)}


def _with_regression(factor, levels):
    return set().union(*(_pairs(factor, levels, *each) for each in _REGRESSION.items()))


# Pairs that make no request at all.
MEANINGLESS = set().union(
    _pairs("estimator", BAYES, "prior", [None]),
    _pairs("estimator", BAYES, "loss", [None]),
    _pairs("estimator", _LIKELIHOOD, "prior", FACTORS["prior"][1:]),
    _pairs("estimator", _LIKELIHOOD, "loss", FACTORS["loss"][1:]),
    _pairs("prior", [None], "loss", FACTORS["loss"][1:]),
    _pairs("loss", [None], "prior", FACTORS["prior"][1:]),
    _pairs("question", ["incidence"], "modes", [False]),
    _pairs("question", ["incidence"], "estimator", ["sandwich", "mps"]),
    _pairs("question", ["incidence"], "data", _INEXACT),
    _with_regression("data", ["inspections"]),
)
# Pairs that the manual says are refused, with a pattern for the reason that has to be given.
REFUSED = {
    pair: reason
    for pairs, reason in [
        (_with_regression("data", ["type I", "type II"]), "covariates"),
        (_with_regression("estimator", ["mps"]), "covariates"),
        (_pairs("estimator", ["mps"], "data", _INEXACT), "not timed exactly"),
        (_pairs("estimator", ["mps"], "data", ["late entry"]), "entered late"),
        (_pairs("modes", [True], "estimator", ["mps"]), "failure mode"),
        (_pairs("modes", [True], "estimator", ["sandwich"]), "cause"),
        (_pairs("modes", [True], "data", _INEXACT), "(?i)interval|inspections"),
        (_pairs("estimator", ["lindley"], "loss", ["absolute", "zero-one"]), "(?i)lindley"),
    ]
    for pair in pairs
}
REFUSED |= dict.fromkeys(_pairs("family", ["exponential"], "ancillary", [True]), "no parameter")
ALL_PAIRS = sorted(
    set().union(*(_pairs(a, FACTORS[a], b, FACTORS[b]) for a, b in combinations(FACTORS, 2)))
    - MEANINGLESS,
    key=lambda pair: sorted(map(repr, pair)),
)
_AVOIDED = MEANINGLESS | set(REFUSED)
# Each of these multiplies the cost of a posterior, and a pair needs only two of them at once.
_COSTLY, _MOST_COSTLY = ("cure", "threshold", "covariates", "ancillary", "modes"), 2
_CANDIDATES = 10  # requests tried for each one that is kept


def _word(name, level):
    return name if level is True else str(level)


def label(request):
    """The levels that are switched on, in order, and then the seed."""
    return ", ".join(_word(*each) for each in request._asdict().items() if each[1])


def labelled(text):
    """The inverse of `label`."""
    words, chosen = text.split(", "), {}
    for name, levels in FACTORS.items():
        named = [level for level in levels if level and _word(name, level) == words[0]]
        chosen[name] = named[0] if named else levels[0]
        words = words[len(named) :]
    (seed,) = words
    return Request(**chosen, seed=int(seed))


def pairs_of(request):
    levels = [(name, getattr(request, name)) for name in FACTORS]
    return set(map(frozenset, combinations(levels, 2)))


def expected_refusal(request):
    """The pattern of the reason, if the manual says that the request is refused."""
    return next((REFUSED[pair] for pair in pairs_of(request) if pair in REFUSED), None)


def _is_affordable(levels):
    bayes = levels.get("estimator") in BAYES or levels.get("prior") or levels.get("loss")
    return not bayes or sum(bool(levels.get(name)) for name in _COSTLY) <= _MOST_COSTLY


def _completed(pair, uncovered, rng):
    """A request with this pair, whose other levels are chosen in turn to cover the most."""
    chosen = dict(pair)
    for name in rng.permutation([name for name in FACTORS if name not in chosen]).tolist():
        scores = {}
        for level in FACTORS[name]:
            met = [frozenset([(name, level), other]) for other in chosen.items()]
            if _AVOIDED.isdisjoint(met) and _is_affordable(chosen | {name: level}):
                scores[level] = sum(each in uncovered for each in met) + rng.uniform(0, 0.7)
        if not scores:
            return None
        chosen[name] = max(scores, key=scores.get)
    return Request(**chosen, seed=int(rng.integers(10**6)))


def draw(seed):
    """Requests that cover `ALL_PAIRS`. One that must be refused counts for that pair alone."""
    rng, uncovered, requests = np.random.default_rng(seed), set(ALL_PAIRS), []
    for place in rng.permutation(len(ALL_PAIRS)):
        while (pair := ALL_PAIRS[place]) in uncovered:
            tried = (_completed(pair, uncovered, rng) for _ in range(_CANDIDATES))
            if made := [each for each in tried if each]:
                requests.append(max(made, key=lambda each: len(pairs_of(each) & uncovered)))
                uncovered -= {pair} if pair in REFUSED else pairs_of(requests[-1])
    return requests
