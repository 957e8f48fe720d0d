"""The best progressive Type-II scheme for n units and m failures.

Withdrawals are at random, so a progressive test is a thinned version of the complete test of all n
units. Its information and its expected duration are therefore linear in the chances of its states,
with coefficients that are integrals for the complete test. Those are found once, and each scheme
then costs only the recursion in `thinning`.

All C(n - 1, m - 1) schemes are tried if they are few enough. Otherwise there is a best-first search
that moves removals from one failure to another.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from lifebayes.censoring.progressive import (
    Progressive,
    failed_count_probabilities,
    thinning,
    units_at_risk,
)
from lifebayes.errors import LifeBayesError, NoEstimateError, choice, number, whole
from lifebayes.families.distribution import Distribution, checked_distribution
from lifebayes.inference.quantities import Quantities
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.numerics.stencil import value_and_gradient
from lifebayes.studies.hazard_axis import HazardAxis
from lifebayes.studies.planning import Names, free_names

MAX_UNITS, MAX_FAILURES = 500, 100
_ENUMERATED, _MOST_ENUMERATED = 100_000, 2_000_000
_SHOWN = 1000
_CHUNK = 2000  # schemes at a time, to bound the memory
_SEARCH_WORK = 3e9  # in steps of the thinning recursion, of which a scheme takes n × m
# The search starts from so many ways to share the removals between two failures. It goes on until
# it has tried the neighbours of all the leading schemes, so many at a time. These trade time
# against the risk of stopping at a local optimum.
_FIRST_SHARES, _LEADERS, _AT_A_TIME = 41, 200, 20
_STEP = 1e-3  # in a coordinate, for the gradient of a quantile
_IMPOSSIBLE = 1e-200  # a state with a smaller chance is taken never to be reached
_TIED_DIGITS = 9  # schemes whose values agree to this many digits are ranked by duration

Score = Callable[[Array], Array]


def _trace_weights(truth: Distribution, names: tuple[str, ...], criterion: str | float) -> Array:
    """W (d, d), such that trace(W C) is the criterion, for a covariance C of the coordinates.

    By the delta method, W is g g' for a quantile with gradient g. For the sum of the parameters'
    own variances, it is diagonal, with the squares of d parameter / d coordinate.
    """
    if isinstance(criterion, str):
        return np.diag(truth._law.value_slopes(truth._point, names) ** 2)
    quantile = Quantities(truth._law).quantile(criterion)
    _, per_step = value_and_gradient(
        lambda u: quantile.value(truth._point | dict(zip(names, u, strict=True))),
        np.array([[truth._point[name]] for name in names], dtype=float),
        _STEP * np.eye(len(names))[None],
    )
    return np.outer(per_step / _STEP, per_step / _STEP)


def _scorer(n: int, truth: Distribution, names: tuple[str, ...], criterion: str | float) -> Score:
    """A function from schemes (count, m) to their criterion and duration (2, count)."""
    if truth._law.final_cumulative(truth._point) < np.inf:
        raise LifeBayesError(
            "A progressive test waits for its last failure, which may never come when some units"
            " are cured. Compare schemes that have a time limit with plan."
        )
    axis = HazardAxis(truth, names, n)
    chances = failed_count_probabilities(axis.cumulative, n).T
    informations, durations = axis.outer(axis.hazard_score, chances), axis.duration(chances)
    endless = np.isinf(durations)
    weights = _trace_weights(truth, names, criterion)

    def of_chunk(schemes: Array) -> Array:
        states = thinning(units_at_risk(schemes.T), n)
        duration = np.where(endless, 0.0, durations) @ states.running
        duration[(states.running[endless] > _IMPOSSIBLE).any(axis=0)] = np.inf
        if criterion == "duration":
            return np.array([duration, duration])
        covariance = np.linalg.inv(np.tensordot(states.at_risk.T, informations, 1))
        if criterion == "D":
            return np.array([np.linalg.det(covariance) * np.prod(np.diag(weights)), duration])
        return np.array([(covariance * weights).sum(axis=(1, 2)), duration])

    def score(schemes: Array) -> Array:
        begins = range(0, len(schemes), _CHUNK)
        return np.hstack([of_chunk(schemes[begin : begin + _CHUNK]) for begin in begins])

    return score


def _all_schemes(n: int, m: int) -> Array:
    """(count, m), by stars and bars: m - 1 bars among n - 1 places divide the n - m removals."""
    bars = np.array(list(itertools.combinations(range(n - 1), m - 1)), dtype=np.int16)
    bars = bars.reshape(math.comb(n - 1, m - 1), m - 1)
    return np.diff(bars, axis=1, prepend=-1, append=n - 1) - 1


def _neighbours(scheme: Array) -> Array:
    """Move 1, 2, 4, ... or all of the removals at one failure to another."""
    eye, moves = np.eye(len(scheme), dtype=int), [scheme[None]]
    for source in np.flatnonzero(scheme):
        removals = int(scheme[source])
        amounts = {removals, *(2**k for k in range(removals.bit_length()))}
        moves += [scheme + amount * (eye - eye[source]) for amount in amounts]
    return np.concatenate(moves)


def _search(n: int, m: int, score: Score, longest: float) -> tuple[Array, Array]:
    """The schemes (count, m) that a best-first search tried, and their scores (2, count).

    It starts from those that remove at one failure, or at the first or last and one other.
    """
    eye, spare = np.eye(m, dtype=int), n - m
    shares = np.unique(np.linspace(0, spare, _FIRST_SHARES).round().astype(int))
    candidates = np.concatenate(
        [share * eye[end] + (spare - share) * eye for share in shares for end in (0, -1)]
    )
    seen: set[bytes] = set()
    expanded: set[int] = set()
    schemes, scores = np.zeros((0, m), dtype=int), np.zeros((2, 0))
    while len(schemes) * n * m < _SEARCH_WORK:
        if unseen := {key: row for row in candidates if (key := row.tobytes()) not in seen}:
            seen.update(unseen)
            new = np.array(list(unseen.values()))
            schemes, scores = np.vstack([schemes, new]), np.hstack([scores, score(new)])
        # Schemes that end in time lead, by their value. The rest follow, by their duration.
        values, durations = scores
        leaders = np.lexsort((values, np.maximum(durations, longest)))[:_LEADERS]
        waiting = [i for i in leaders.tolist() if i not in expanded][:_AT_A_TIME]
        if not waiting:
            break
        expanded.update(waiting)
        candidates = np.concatenate([_neighbours(schemes[i]) for i in waiting])
    return schemes, scores


@quiet
def optimal_scheme(
    n: int,
    m: int,
    distribution: Distribution,
    criterion: str | float = "D",
    max_duration: float | None = None,
    *,
    free: Names = None,
    fixed: Names = None,
    method: str = "auto",
) -> pd.DataFrame:
    """Find the best progressive Type-II censoring schemes for n units and m failures.

    The schemes differ in the failures at which the other n - m units are withdrawn. Variances are
    the large-sample ones, from the expected Fisher information.

    Args:
        n: The number of units on test, at most 500.
        m: The number of failures to observe, at most 100.
        distribution: The assumed distribution of life, from `lifebayes.distribution`. A frozen
            scipy.stats distribution with loc=0 also serves.
        criterion: What to minimise. "D" is the determinant of the covariance matrix of the MLEs,
            "A" is its trace (which depends on the unit of time), and "duration" is the expected
            length of the test. A number p between 0 and 1 stands for the variance of the estimated
            p-quantile.
        max_duration: If it is given, schemes with a longer expected duration are left out.
        free: "scale", if it will be estimated in ghl, exhl or burr12, which otherwise treat it as
            known.
        fixed: The name of a parameter that will be treated as known, or a list of such names.
        method: "enumeration" tries every scheme, and is sure to find the best. "search" is a local
            search, which is not. "auto" enumerates if there are at most 100,000 schemes and they
            are quick to evaluate.

    Returns:
        A DataFrame of at most 1,000 schemes, best first and indexed by rank from 1. It has each
        `scheme`, the `value` of the criterion, the expected `duration` and the `method` that was
        used.

    Raises:
        NoEstimateError: No scheme is expected to end within `max_duration`.

    Examples:
        The shortest test keeps every unit until the end, and is expected to last 100 / 5 + 100 / 4.

        >>> import lifebayes as lb
        >>> life = lb.distribution("exponential", rate=0.01)
        >>> best = lb.optimal_scheme(5, 2, life, criterion="duration").loc[1]
        >>> best["scheme"], round(float(best["duration"]), 3)
        (Progressive('0, 3'), 45.0)
    """
    n = whole("n", n, 1, MAX_UNITS)
    m, truth = whole("m", m, 1, MAX_FAILURES), checked_distribution(distribution)
    if m > n:
        raise LifeBayesError(f"m={m} failures cannot come from n={n} units.")
    if isinstance(criterion, str):
        choice(
            "criterion (or give p, for the variance of the p-quantile)",
            criterion,
            ("D", "A", "duration"),
        )
    else:
        criterion = number("A quantile's p", criterion, 0, 1)
    longest = math.inf if max_duration is None else number("max_duration", max_duration, 0)
    count = math.comb(n - 1, m - 1)
    if choice("method", method, ("auto", "enumeration", "search")) == "auto":
        method = (
            "enumeration" if count <= _ENUMERATED and count * n * m < _SEARCH_WORK else "search"
        )
    if method == "enumeration" and count > _MOST_ENUMERATED:
        raise LifeBayesError(
            f"There are {count:.3g} schemes, past the limit of {_MOST_ENUMERATED:,} for"
            " enumeration. Use method='search'."
        )

    score = _scorer(n, truth, free_names(truth, free, fixed), criterion)
    if method == "search":
        schemes, (values, durations) = _search(n, m, score, longest)
    else:
        schemes = _all_schemes(n, m)
        values, durations = score(schemes)
    allowed = np.flatnonzero(durations <= longest)
    if len(allowed) == 0:
        raise NoEstimateError(
            f"No scheme is expected to end within {longest:g}; the shortest takes"
            f" {durations.min():.6g}. Raise max_duration or n, or lower m."
        )
    rounded = np.round(np.log(values[allowed]), _TIED_DIGITS)
    order = allowed[np.lexsort((durations[allowed], rounded))][:_SHOWN]
    return pd.DataFrame(
        {
            "scheme": [Progressive(schemes[i].tolist()) for i in order],
            "value": values[order],
            "duration": durations[order],
            "method": method,
        },
        pd.RangeIndex(1, len(order) + 1, name="rank"),
    )
