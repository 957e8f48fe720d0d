"""A test of a user's family, run before it is trusted."""

from typing import Any

from lifebayes.errors import LifeBayesError
from lifebayes.families.bounded import Bounded
from lifebayes.families.faults import refuse_fault, trial_points, unidentified
from lifebayes.families.registry import find_law
from lifebayes.families.scipy_law import whole_shapes
from lifebayes.numerics.arrays import quiet


@quiet
def check_family(family: Any) -> None:
    """Check that a family of your own is a proper lifetime distribution.

    At a few trial values of the parameters, it checks that the distribution function rises from 0
    to 1 without jumps, and that any `pdf` or `hazard` you wrote agrees with it. It also checks that
    the parameters are identifiable. If all is well, it returns None and prints nothing.

    Args:
        family: A subclass of `Family`, or an instance of one.

    Raises:
        LifeBayesError: The definition has a fault, which the message names.

    Examples:
        This density lacks a factor of 2.

        >>> import numpy as np
        >>> import lifebayes as lb
        >>> class Mistyped(lb.Family):
        ...     parameters = ["a"]
        ...
        ...     def cdf(self, t, a):
        ...         return 1 - np.exp(-a * t**2)
        ...
        ...     def pdf(self, t, a):
        ...         return a * t * np.exp(-a * t**2)
        >>> lb.check_family(Mistyped)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        lifebayes.errors.LifeBayesError: Mistyped ... its pdf is not the derivative of its cdf...
    """
    law = find_law(family).core
    if isinstance(law, Bounded):
        law = law.base
    points = list(trial_points(law))
    for u in points:
        refuse_fault(law, u)
    if names := [name for name in unidentified(law, points[0]) if name not in whole_shapes(law)]:
        raise LifeBayesError(
            f"{law.name} is faulty: no data could determine {' and '.join(names)}, since the "
            "distribution stays the same when they change. Remove or merge a parameter."
        )
