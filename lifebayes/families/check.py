"""A test of a user's family, run before it is trusted."""

from typing import Any

from lifebayes.errors import LifeBayesError
from lifebayes.families.bounded import Bounded
from lifebayes.families.faults import refuse_fault, trial_points, unidentified
from lifebayes.families.registry import find_law
from lifebayes.numerics.arrays import quiet


@quiet
def check_family(family: Any) -> None:
    """Raise a LifeBayesError that names the fault, unless a `Family` is a proper distribution."""
    law = find_law(family).core
    if isinstance(law, Bounded):
        law = law.base
    points = list(trial_points(law))
    for u in points:
        refuse_fault(law, u)
    if names := unidentified(law, points[0]):
        raise LifeBayesError(
            f"{law.name} is faulty: no data could determine {' and '.join(names)}, since the "
            "distribution stays the same when they change. Remove or merge a parameter."
        )
