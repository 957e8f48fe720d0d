"""In words: why a likelihood has no maximum, and what else it has besides the one found."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from lifebayes.errors import warn
from lifebayes.families.location_scale import ONE_TIME
from lifebayes.families.wrapped import THRESHOLD
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.maxima.ridge import Course, course
from lifebayes.inference.maxima.rivals import is_on_a_corner
from lifebayes.inference.maxima.search import is_charted
from lifebayes.inference.peak import Ending, Peak
from lifebayes.numerics.links import Link

_LIKELIHOOD = "the likelihood"


class Verdict(Enum):
    """What can be said of the MLE when a search found none."""

    INFINITE = "There is no finite MLE"
    IRREGULAR = "There is no regular MLE, and so no standard errors"
    UNDECIDED = "No MLE was found"


class Reason(NamedTuple):
    clause: str
    verdict: Verdict = Verdict.INFINITE
    mend: str | None = None
    """What this reason in particular suggests, as an imperative clause."""


_FIT_THE_LIMIT = "fit the limiting family"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _value(link: Link, u: float) -> str:
    """To three digits, and without an exponent where none is needed."""
    return f"{float(f'{link.value(np.array(u)):.3g}') + 0.0:g}"


def _place(likelihood: Likelihood, peak: Peak) -> str:
    ends = zip(likelihood.names, peak.u[:, 0], strict=True)
    return ", ".join(f"{name}={_value(likelihood.law.links[name], u)}" for name, u in ends)


def _along(likelihood: Likelihood, way: Course) -> Reason:
    """A clause such as "as shape runs to infinity, while scale tends to 168"."""
    law, runs, mend = likelihood.law, way.runs, None
    names = [name for name in likelihood.names if name in runs]
    clause = "as " + _listed([f"{n} runs to {law.links[n].end(runs[n])}" for n in names])
    limits = (law.core if law.added else law).limits
    families = [family for ends, family in limits.items() if set(ends) <= set(runs.items())]
    if way.collapses and not law.ancillary:
        families = [ONE_TIME]
    if families:
        clause += f", towards {families[0]} as its limit"
        mend = None if families[0] == ONE_TIME else _FIT_THE_LIMIT
    # A regression's coefficients are too many to list.
    if way.settles and not law.coefficients:
        settled = [f"{n} tends to {_value(law.links[n], u)}" for n, u in way.settles.items()]
        clause += f", while {_listed(settled)}"
    return Reason(clause, mend=mend)


def _at_an_end(maximum: Maximum, subject: str) -> Reason | None:
    """The reasons that only a cured share or a threshold can give."""
    likelihood, law, ending = maximum.likelihood, maximum.likelihood.law, maximum.peak.ending[0]
    point = likelihood.point(maximum.peak.u)
    if ending == Ending.SPIKE and not likelihood.rows["hazard"].weight.any():
        # Only an exact failure time makes a spike.
        return Reason(f"{subject} is level along a ridge, or rises along one to no peak")
    if ending == Ending.SPIKE and THRESHOLD in likelihood.held:
        return Reason(
            f"{subject} has no peak, and keeps rising until the coefficients bring a unit's"
            " threshold up to its failure"
        )
    if ending == Ending.SPIKE:
        return Reason(
            f"{subject} has no peak in the threshold, and keeps rising until that meets the first"
            " failure"
        )
    if ending == Ending.CORNER:
        threshold = np.exp(point[THRESHOLD]).item()
        mend = f"hold the threshold there (fixed={{'threshold': {threshold:.3g}}})"
        return Reason(
            f"{subject} is highest near threshold={threshold:.3g}, at a corner or on a level"
            " stretch that an inspection or a survivor's age makes",
            Verdict.IRREGULAR,
            None if law.slopes else mend,  # the corner would remain in the slopes
        )
    free = [name for name in law.added if name in likelihood.names]
    if not (zeros := {name: point[name] for name in free if point[name][0] == -np.inf}):
        return None
    where = f"{subject} is highest at {' and '.join(f'{name} = 0' for name in zeros)}"
    if ending != Ending.AT_ZERO:
        rest = why_none(Maximum(likelihood.holding(zeros)), subject)
        return rest._replace(clause=f"{where}, and there {rest.clause}")
    family = f"the plain {law.core.title}"
    if kept := [name for name in law.added if name not in zeros]:
        family = f"{'Threshold' if THRESHOLD in kept else 'Cure'}({law.core.name!r})"
    return Reason(f"{where}, the limit in which the family is {family}", mend=_FIT_THE_LIMIT)


def why_none(maximum: Maximum, subject: str = _LIKELIHOOD) -> Reason:
    """For a single sample: which parameters run away and to what limit, or what is amiss."""
    likelihood, peak, law = maximum.likelihood, maximum.peak, maximum.likelihood.law
    if law.added and (reason := _at_an_end(maximum, subject)):
        return reason
    if not np.isfinite(peak.value[0]):
        return Reason(f"{subject} is zero or undefined at every starting point")
    # A built-in law is exact until it overflows, which is far along a ridge that it names.
    if peak.ending[0] == Ending.UNKNOWN and not is_charted(likelihood.under(law.core)):
        return Reason(
            f"rounding stopped the search at {_place(likelihood, peak)}, beyond which the family's"
            " formula overflows or loses all its digits, so a maximum may lie there unseen. Give"
            " the times in a unit that brings them near 1, or define the family by a"
            " cumulative_hazard written with np.expm1 and np.log1p",
            Verdict.UNDECIDED,
        )
    way = course(likelihood, maximum.starting.starts()[:, 0], peak)
    if way.runs:
        along = _along(likelihood, way)
        return along._replace(clause=f"{subject} keeps rising {along.clause}")
    return Reason(
        f"{subject} is level along a ridge, so these data cannot tell the parameters apart"
    )


def warn_of_limit(maximum: Maximum, subject: str = _LIKELIHOOD) -> None:
    """Warn if the survey met a point that is higher than the estimates."""
    if maximum.survey is None or (limit := maximum.survey.limit) is None:
        return
    likelihood = maximum.likelihood
    if limit.ending[0] == Ending.SPIKE:
        where = "as the threshold nears the first failure"
    elif maximum.at_first_failure[0]:  # `course` cannot follow a ridge along the boundary
        where = f"near {_place(likelihood, limit)}"
    elif (way := course(likelihood, maximum.u, limit)).runs:
        where = _along(likelihood, way).clause
    else:
        where = f"near {_place(likelihood, limit)}"
    warn(
        f"The estimates are at a local peak: {subject} climbs higher {where}. Its logarithm gains"
        f" at least {limit.value[0] - maximum.peak.value[0]:.2g} there. Standard errors and Wald"
        " limits describe only the peak. Use method='profile' for limits, hold a parameter with"
        " fixed=, or make a Bayes fit with proper priors."
    )


def warn_of_corner(maximum: Maximum, subject: str = _LIKELIHOOD) -> None:
    if is_on_a_corner(maximum.likelihood, maximum.peak):
        warn(
            f"The threshold's estimate is at a corner of {subject}, which an inspection or a"
            " survivor's age makes, so standard errors and Wald limits are far too small. Use"
            " method='profile' or 'bootstrap', or make a Bayes fit."
        )


def warn_of_rival(maximum: Maximum, subject: str = _LIKELIHOOD) -> None:
    """Warn if the survey met a second peak that is nearly as high as the estimates'."""
    if maximum.survey is None or (rival := maximum.survey.rival) is None:
        return
    likelihood = maximum.likelihood
    message = (
        f"{subject.capitalize()} has a second peak that is nearly as high, at"
        f" {_place(likelihood, rival)}, where its logarithm is lower by"
        f" {abs(maximum.peak.value[0] - rival.value[0]):.2g}. Standard errors and Wald limits"
        " describe only the highest. A Bayes fit allows for both."
    )
    if likelihood.law.ancillary:
        message += (
            " If groups with their own shapes share a time scale, put them in the main formula too."
        )
    warn(message)
