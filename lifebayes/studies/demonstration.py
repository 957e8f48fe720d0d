"""The binomial test that demonstrates a reliability, when the family's shapes are known.

n units run for a set duration, and the test is passed if at most c fail. With one parameter
unknown, the requirement R(t) = r picks one member of the family, under which a unit fails in the
test with some chance p. A pass shows R(t) >= r with confidence 1 - P(Binomial(n, p) <= c), since
every worse member passes less often.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize.elementwise import bracket_root, find_root
from scipy.special import betaincc, betaincinv

from lifebayes.censoring.stopping import TypeI
from lifebayes.errors import MAX_UNITS, LifeBayesError, number, warn, whole
from lifebayes.families.distribution import Distribution, checked_distribution
from lifebayes.families.law import Law
from lifebayes.families.registry import coordinates, find_law
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.results.summary import Summary

# A size that meets the confidence exactly, as 2 does for R = 0.5 at 75%, must survive rounding.
_TIE = 1e-12
# The largest miss in log H at a root. Where H jumps past the value sought, the search ends far off.
_FOUND = 1e-6
_MOST_DOUBLINGS = 60  # of a bracket, which then spans ±1e18 in a coordinate
_MEANT_AS_RISK = 0.2  # a confidence up to this was probably typed for 1 - confidence
_FAR = 50.0  # a miss in log H past which only its sign matters, so that an infinite one serves
_MARGINS = (1, 2, 5, 10, 20, 50)  # how many times fewer failures than required, in the summary


@dataclass(frozen=True)
class Requirement:
    """R(t) >= reliability, for a family of which only the parameters in `fixed` are known."""

    reliability: float
    t: float
    law: Law
    fixed: Mapping[str, float]

    def unknown(self) -> str:
        """The one parameter left, which must lengthen or shorten life at every age alike."""
        law = self.law
        left = [name for name in law.links if name not in self.fixed]
        ordering = [name for name in (law.core.scale, law.power, law.cdf_power) if name]
        if len(left) == 1 and left[0] in ordering:
            return left[0]
        untimed = "A test that lasts exactly t needs no such knowledge: leave out n and duration."
        if not ordering:
            raise LifeBayesError(
                f"No parameter of {law.name} is a time scale or a multiplier of the hazard, so a"
                f" test of one length says nothing certain of another. {untimed}"
            )
        shapes = ", ".join(f"{name!r}: ..." for name in law.links if name != ordering[0])
        raise LifeBayesError(
            f"To trade units for time, every {law.name} parameter but {ordering[0]} must be known,"
            f" and {ordering[0]} must be left for the test to bound. Write fixed={{{shapes}}}."
            f" {untimed}"
        )

    def member(self, fraction: float) -> Distribution:
        """The member of the family in which a given fraction p fails by t.

        It solves log H(t) = log(-log(1 - p)) for the unknown parameter, in which H is monotone.
        """
        law, name, known = self.law, self.unknown(), coordinates(self.law, self.fixed)
        x, y = np.log(np.array(self.t)), np.log(-np.log1p(-fraction))

        def miss(u: Array) -> Array:
            return np.asarray(np.clip(law.log_cumulative(x, {**known, name: u}) - y, -_FAR, _FAR))

        start = law.core.scale_sign * x if name == law.core.scale else np.zeros(())
        bracket = bracket_root(miss, start - 1, start + 1, maxiter=_MOST_DOUBLINGS)
        root = find_root(miss, bracket.bracket)
        if not (bracket.success and root.success and abs(root.f_x) < _FOUND):
            raise LifeBayesError(
                f"No value of {name} gives {self.assumed} a reliability of {1 - fraction:g} at"
                f" t = {self.t:g}, so these assumptions settle the matter without a test. Check"
                " t and fixed."
            )
        return Distribution(law, {**known, name: np.asarray(root.x)})

    def chance_of_failing(self, duration: float, margin: float = 1) -> float:
        """Within `duration`, for a unit that fails by t `margin` times less often than allowed."""
        fraction = (1 - self.reliability) / margin
        return fraction if duration == self.t else float(self.member(fraction).cdf(duration))

    @property
    def assumed(self) -> str:
        known = ", ".join(f"{name} = {value:g}" for name, value in self.fixed.items())
        return f"{self.law.title} life with {known}" if known else f"{self.law.title} life"


def _passing(failures: int, n: int, chance: float) -> float:
    """P(Binomial(n, p) <= c) = 1 - I_p(c + 1, n - c) for c < n, with I the incomplete beta."""
    return float(betaincc(failures + 1, n - failures, chance))


class Demonstration:
    """A reliability demonstration test, as `demonstration` returns it.

    Attributes:
        n: The number of units to test.
        duration: The time for which each unit is run.
        scheme: The same test as a `TypeI` censoring scheme, to pass to `fit` or `plan`.
    """

    def __init__(
        self, requirement: Requirement, confidence: float, failures: int, n: int, duration: float
    ) -> None:
        self._requirement, self._confidence, self._failures = requirement, confidence, failures
        self.n, self.duration, self.scheme = n, duration, TypeI(n, duration)

    def __repr__(self) -> str:
        return f"<Demonstration: {self._test}, passed if {self._rule}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def _test(self) -> str:
        units = "1 unit" if self.n == 1 else f"{self.n:,} units"
        return f"{units}, each run to age {self.duration:.6g}"

    @property
    def _rule(self) -> str:
        return {0: "none fails", 1: "at most 1 fails"}.get(
            self._failures, f"at most {self._failures:,} fail"
        )

    @quiet
    def pass_probability(self, distribution: Any) -> float:
        """Compute the probability that the test is passed.

        Args:
            distribution: The true distribution of life, from `lifebayes.distribution`. A frozen
                scipy.stats distribution with loc=0 also serves.

        Returns:
            The binomial probability that no more units fail than the test allows.

        Examples:
            All 22 units must survive, and each does so with probability exp(-0.01).

            >>> import lifebayes as lb
            >>> test = lb.demonstration(0.9, t=1000)
            >>> round(test.pass_probability(lb.distribution("exponential", rate=1e-5)), 4)
            0.8025
        """
        chance = float(checked_distribution(distribution).cdf(self.duration))
        return _passing(self._failures, self.n, chance)

    @quiet
    def summary(self) -> Summary:
        """Report the test, what it assumes, and how good the units must be to pass it.

        Returns:
            A summary that prints as a table. Its `to_frame()` gives the `pass_probability` at
            several true reliabilities, from the required one upwards.
        """
        requirement = self._requirement
        name = f"R({requirement.t:.12g})"
        chances = [
            _passing(self._failures, self.n, requirement.chance_of_failing(self.duration, margin))
            for margin in _MARGINS
        ]
        truths = [1 - (1 - requirement.reliability) / margin for margin in _MARGINS]
        table = pd.DataFrame({"pass_probability": chances}, pd.Index(truths, name=f"true {name}"))
        notes = ["Units must be well above the requirement to have a good chance of passing."]
        assumed = "nothing about the distribution of life"
        if self.duration != requirement.t:
            assumed = requirement.assumed
            notes.append("The confidence holds only if what is assumed is true.")
        facts = [
            ("To show", f"{name} >= {requirement.reliability:.12g}"),
            (
                "Confidence",
                f"{100 * self._confidence:.10g}% asked, {100 * (1 - chances[0]):.6g}% given",
            ),
            ("Assumed", assumed),
            ("Test", self._test),
            ("Passed if", self._rule),
        ]
        shown = table.set_axis(["chance of passing"], axis=1).rename(lambda r: f"{r:.12g}")
        return Summary("Demonstration test", facts, [("", shown)], notes, table, digits=3)


@quiet
def demonstration(
    reliability: float,
    t: float,
    *,
    confidence: float = 0.9,
    dist: Any = "weibull",
    fixed: Mapping[str, float] | None = None,
    failures: int = 0,
    n: int | None = None,
    duration: float | None = None,
) -> Demonstration:
    """Design a reliability demonstration test: how many units to run, and for how long.

    The test is passed if no more than `failures` units fail. A pass shows, with the given
    confidence, that the reliability at age t is at least `reliability`, because worse units would
    pass with a binomial probability of at most 1 - confidence.

    Give `n` to find the duration, or `duration` to find the number of units. Either needs the
    family and its shape, to relate the length of the test to the age t. If you give neither, the
    test lasts until t, and nothing is assumed about the distribution of life.

    Args:
        reliability: The reliability to demonstrate, between 0 and 1.
        t: The age at which that reliability is required.
        confidence: The confidence level, such as 0.9 for 90%.
        dist: The assumed family, as in `fit`.
        fixed: A dict of the known values of every parameter but one, such as {"shape": 2}. The one
            that is left must be the time scale, or a power of the reliability or of the cdf.
        failures: The largest number of failures with which the test is still passed.
        n: The number of units to test.
        duration: The time for which each unit is run.

    Returns:
        A test with the attributes `n`, `duration` and `scheme`, and the methods `pass_probability`
        and `summary`.

    Examples:
        To show 90% reliability with 90% confidence, 22 units must all survive, since 0.9^22 is just
        below 0.1. If lives are Weibull with shape 2, a test twice as long needs about a quarter as
        many.

        >>> import lifebayes as lb
        >>> lb.demonstration(0.9, t=1000).n
        22
        >>> lb.demonstration(0.9, t=1000, duration=2000, fixed={"shape": 2}).n
        6
    """
    reliability, t = number("reliability", reliability, 0, 1), number("t", t, 0)
    confidence, failures = number("confidence", confidence, 0, 1), whole("failures", failures)
    if confidence <= _MEANT_AS_RISK:
        warn(
            f"confidence={confidence:g} asks for {confidence:.0%} confidence. For"
            f" {1 - confidence:.0%}, pass confidence={1 - confidence:g}."
        )
    if n is not None and duration is not None:
        raise LifeBayesError("Give n or duration, not both: the one settles the other.")
    law = find_law(dist)
    if not isinstance(fixed := {} if fixed is None else fixed, Mapping):
        raise LifeBayesError(f"fixed must be a dict such as {{'shape': 2}}, not {fixed!r}.")
    coordinates(law, fixed)  # refuses a wrong name or value, even where the test needs none
    requirement = Requirement(reliability, t, law, dict(fixed))
    if n is None:
        duration = t if duration is None else number("duration", duration, 0)
        n = _units_needed(requirement, confidence, failures, duration)
    else:
        n = whole("n", n, 1)
        duration = _duration_needed(requirement, confidence, failures, n)
    return Demonstration(requirement, confidence, failures, n, duration)


def _units_needed(
    requirement: Requirement, confidence: float, failures: int, duration: float
) -> int:
    """The least n with P(Binomial(n, p) <= c) <= 1 - confidence. That chance falls with n."""
    if duration != requirement.t and duration >= (end := requirement.law.support[1]):
        raise LifeBayesError(
            f"duration is {duration:g}, and no {requirement.law.name} unit outlives {end:g}, so the"
            " test cannot be passed. Shorten it."
        )
    chance, risk = requirement.chance_of_failing(duration), (1 - confidence) * (1 + _TIE)
    sizes = range(failures + 1, MAX_UNITS + 1)
    first = bisect_left(sizes, True, key=lambda n: _passing(failures, n, chance) <= risk)
    if first == len(sizes):
        raise LifeBayesError(
            f"A duration of {duration:g} would take over {MAX_UNITS:,} units, since even a unit"
            f" that only just meets the requirement fails in it with chance {chance:.3g}. Give a"
            " longer duration."
        )
    return sizes[first]


def _duration_needed(requirement: Requirement, confidence: float, failures: int, n: int) -> float:
    """The p-quantile of the least good member allowed, where I_p(c + 1, n - c) = confidence."""
    if failures >= n:
        raise LifeBayesError(
            f"With n={n} and failures={failures}, the test is passed even if every unit fails."
            " Allow fewer failures than there are units."
        )
    chance = betaincinv(failures + 1, n - failures, confidence)
    duration = float(requirement.member(1 - requirement.reliability).ppf(chance))
    if not 0 < duration < requirement.law.support[1]:
        raise LifeBayesError(
            f"With n={n}, no duration is long enough under {requirement.assumed}: it would have to"
            f" fail {100 * chance:.3g}% of units that only just meet the requirement. Test more"
            " units."
        )
    return duration
