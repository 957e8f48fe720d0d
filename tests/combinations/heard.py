"""What a call returned, and all that it said."""

import re
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

import lifebayes as lb


class Heard(NamedTuple):
    result: Any
    refusal: lb.LifeBayesError | None
    warned: str


def heard(call, *arguments, **options):
    """Any other exception is raised, and so is a numerical warning that escapes from the call."""
    result = refusal = None
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="warn", under="ignore"):
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            result = call(*arguments, **options)
        except lb.LifeBayesError as error:
            refusal = error
    ours = [str(each.message) for each in caught if each.category is lb.LifeBayesWarning]
    return Heard(result, refusal, " ".join(ours))


class StatedError(NamedTuple):
    """What a user who reads a summary may expect of its numbers."""

    relative: float
    means_in_sds: float
    limits_in_sds: float


@lru_cache(maxsize=1)
def stated_error(result):
    """A summary states the worst error met so far, so this has to follow the question."""
    text = " ".join(str(heard(result.summary).result).split())
    line = re.search(r"Numerical error: (.*?)(Log evidence:|Log-likelihood:|------)", text)[1]

    def worst(pattern, least):
        return max([least, *map(float, re.findall(pattern, line))])

    number = r"(\d[\d.]*(?:e[-+]\d+)?)"
    # A Monte Carlo error is a standard error, printed to 0.1%. That of a limit is about twice it.
    sampled = 5 * (worst(rf"up to {number}%", -0.05) + 0.05) / 100
    limits = max(worst(rf"to {number} of a posterior sd", 1e-4), 3 * sampled)
    limits = max(limits, 5 * worst(rf"about {number}%", 0.0) / 100)
    return StatedError(worst(rf"{number} relative", 1e-12), sampled, limits)
