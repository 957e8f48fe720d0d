"""In words: why a likelihood has no maximum, and what else it has besides the one found."""

import numpy as np

from lifebayes.errors import warn
from lifebayes.families.location_scale import ONE_TIME
from lifebayes.inference.guide import guide_of
from lifebayes.inference.likelihood import Likelihood
from lifebayes.inference.maxima.climbs import is_charted
from lifebayes.inference.maxima.maximum import Maximum
from lifebayes.inference.maxima.ridge import Course, course
from lifebayes.inference.peak import Ending, Peak
from lifebayes.inference.wall import Reason, Verdict
from lifebayes.numerics.links import Link

_LIKELIHOOD = "the likelihood"
_FIT_THE_LIMIT = "fit the limiting family"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _value(link: Link, u: float) -> str:
    """To three digits, and without an exponent where none is needed."""
    return f"{float(f'{link.value(np.array(u)):.3g}') + 0.0:g}"


def _place(likelihood: Likelihood, peak: Peak) -> str:
    ends = zip(likelihood.names, peak.u[:, 0], strict=True)
    return ", ".join(f"{name}={_value(likelihood.model.links[name], u)}" for name, u in ends)


def _along(likelihood: Likelihood, way: Course) -> Reason:
    """A clause such as "as shape runs to infinity, while scale tends to 168"."""
    model, runs, mend = likelihood.model, way.runs, None
    names = [name for name in likelihood.names if name in runs]
    clause = "as " + _listed([f"{n} runs to {model.links[n].end(runs[n])}" for n in names])
    # Where an added parameter runs too, the plain family's limits need not be the model's.
    added = set(model.boundaries).union(*(each.coefficients for each in model.boundaries.values()))
    limits = model.limits if added & runs.keys() else {**model.core.limits, **model.limits}
    families = [family for ends, family in limits.items() if set(ends) <= set(runs.items())]
    if way.collapses:
        families = [ONE_TIME]
    if families:
        clause += f", towards {families[0]} as its limit"
        mend = None if families[0] == ONE_TIME else _FIT_THE_LIMIT
    # Coefficients are too many to list.
    if way.settles and not model.coefficients:
        settled = [f"{n} tends to {_value(model.links[n], u)}" for n, u in way.settles.items()]
        clause += f", while {_listed(settled)}"
    return Reason(clause, mend=mend)


def _at_a_boundary(maximum: Maximum, subject: str) -> Reason | None:
    """The reason, if the search ended at a simpler model."""
    likelihood, model = maximum.likelihood, maximum.likelihood.model
    point = likelihood.point(maximum.peak.u)
    free = [name for name in model.boundaries if name in likelihood.names]
    if not (zeros := {name: point[name] for name in free if point[name][0] == -np.inf}):
        return None
    where = f"{subject} is highest at {' and '.join(f'{name} = 0' for name in zeros)}"
    if maximum.peak.ending[0] != Ending.AT_ZERO:
        rest = why_none(Maximum(likelihood.holding(zeros)), subject)
        return rest._replace(clause=f"{where}, and there {rest.clause}")
    for name in zeros:
        model = model.without(name)
    family = model.as_typed if model.boundaries else f"the plain {model.title}"
    return Reason(f"{where}, the limit in which the family is {family}", mend=_FIT_THE_LIMIT)


def why_none(maximum: Maximum, subject: str = _LIKELIHOOD) -> Reason:
    """For a single sample: which parameters run away and to what limit, or what is amiss."""
    likelihood, peak, model = maximum.likelihood, maximum.peak, maximum.likelihood.model
    own = guide_of(model).why_no_maximum(likelihood, peak, subject)
    if reason := own or _at_a_boundary(maximum, subject):
        return reason
    if not np.isfinite(peak.value[0]):
        return Reason(f"{subject} is zero or undefined at every starting point")
    # A built-in law is exact until it overflows, which is far along a ridge that it names.
    if peak.ending[0] == Ending.UNKNOWN and not is_charted(likelihood.under(model.core)):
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
    wall = guide_of(likelihood.model).wall
    if wall is not None and limit.ending[0] == Ending.SPIKE:
        where = f"as the {wall.parameter} nears {wall.name}"
    elif maximum.at_wall[0]:  # `course` cannot follow a ridge along a wall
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
    if (wall := guide_of(maximum.likelihood.model).wall) is not None:
        for caution in wall.cautions(maximum.likelihood, maximum.peak, subject):
            warn(caution)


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
    warn(f"{message} {guide_of(likelihood.model).advice_on_rivals}".rstrip())
