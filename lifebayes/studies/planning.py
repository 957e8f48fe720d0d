"""What a planned test can be expected to give.

`expectations` finds the Fisher information I about the unconstrained coordinates. With D the
diagonal matrix of d parameter / d coordinate, the parameters' own information is D⁻¹ I D⁻¹, and
the large-sample covariance matrix of their MLEs is D I⁻¹ D.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.censoring.base import Scheme, checked_scheme
from lifebayes.errors import LifeBayesError, generator, warn
from lifebayes.families.distribution import Distribution, checked_distribution
from lifebayes.families.holding import held_values, name_list
from lifebayes.families.registry import coordinates
from lifebayes.families.scipy_law import whole_shapes
from lifebayes.numerics.arrays import quiet
from lifebayes.results.summary import Summary, figure
from lifebayes.studies.expectations import Expectations, expectations

Names = str | Iterable[str] | None

# The least eigenvalue of an information matrix with a unit diagonal. A singular one, as from a
# single inspection of a Weibull, has a few times 1e-16 by rounding, of either sign.
_SINGULAR = 1e-12


def free_names(truth: Distribution, free: Names, fixed: Names) -> tuple[str, ...]:
    """The parameters that the test will have to estimate."""
    law = truth._law
    if isinstance(fixed, Mapping):
        for name, u in coordinates(law, fixed).items():
            if not np.isclose(u, truth._point[name]):
                raise LifeBayesError(
                    f"fixed gives {name} another value than the distribution does. Write"
                    f" fixed={name!r}."
                )
    known = {
        name: float(law.links[name].value(truth._point[name])) if name in law.links else 1.0
        for name in (*name_list(fixed, "fixed"), *whole_shapes(law))
    }
    held = held_values(law, known, free)
    return tuple(name for name in law.links if name not in held)


class Plan:
    """What a life test can be expected to give, as `plan` returns it.

    Attributes:
        duration: The expected length of the test, which ends early if no unit is left running.
        failures: The expected number of failures.
        information: The expected Fisher information about the free parameters, as a DataFrame. Its
            inverse is the large-sample covariance matrix of their MLEs.
    """

    def __init__(
        self, scheme: Scheme, truth: Distribution, names: tuple[str, ...], expected: Expectations
    ) -> None:
        self._scheme, self._truth, self._expected = scheme, truth, expected
        self._slopes = truth._law.value_slopes(truth._point, names)
        self.duration, self.failures = float(expected.duration), float(expected.failures)
        self.information = pd.DataFrame(
            expected.information / np.outer(self._slopes, self._slopes), list(names), list(names)
        )

    def __repr__(self) -> str:
        return (
            f"<Plan {self._scheme!r}: duration {self.duration:.6g}, {self.failures:.6g} failures>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @quiet
    def summary(self) -> Summary:
        """Report the plan, with the large-sample standard error of each parameter's MLE.

        Returns:
            A summary that prints as a table. Its `to_frame()` gives each parameter's assumed
            `value` and its standard error `se`.

        Examples:
            The standard error of an exponential rate after 25 failures is a fifth of the rate.

            >>> import lifebayes as lb
            >>> expected = lb.plan(lb.TypeII(n=40, r=25), lb.distribution("exponential", rate=2))
            >>> expected.summary().to_frame().loc["rate"].round(4).to_dict()
            {'value': 2.0, 'se': 0.4}
        """
        names, information = list(self.information.index), self._expected.information
        size = np.sqrt(np.diag(information))
        correlation = information / np.outer(size, size)
        singular = not size.all() or np.linalg.eigvalsh(correlation)[0] < _SINGULAR
        errors = np.full(len(names), np.inf)
        if not singular:
            errors = self._slopes * np.sqrt(np.diag(np.linalg.inv(information)))
        links, point = self._truth._law.links, self._truth._point
        values = [float(links[name].value(point[name])) for name in names]
        table = pd.DataFrame({"value": values, "se": errors}, names)
        facts = [
            ("Design", repr(self._scheme)),
            ("Assumed", repr(self._truth)),
            ("Units", f"{self._scheme._units:,}"),
            ("Expected failures", figure(self.failures)),
            ("Expected duration", figure(self.duration)),
            ("Method", self._expected.method),
        ]
        note = (
            "This test cannot tell the parameters apart."
            if singular
            else "Standard errors are the large-sample ones, from the Fisher information."
        )
        shown = table.rename(columns={"se": "expected std err"})
        return Summary("Test plan", facts, [("", shown)], [note], table)


@quiet
def plan(
    scheme: Scheme,
    distribution: Distribution,
    *,
    free: Names = None,
    fixed: Names = None,
    seed: Any = 0,
) -> Plan:
    """Find what a life test can be expected to give, before it is run.

    Args:
        scheme: The censoring scheme of the test.
        distribution: The assumed distribution of life, from `lifebayes.distribution`. A frozen
            scipy.stats distribution with loc=0 also serves.
        free: "scale", if it will be estimated in ghl, exhl or burr12, which otherwise treat it as
            known.
        fixed: The name of a parameter that will be treated as known, or a list of such names.
        seed: The seed for the few schemes whose expectations are found by simulation. The summary
            says which method was used.

    Returns:
        A plan with the expected `duration`, the expected number of `failures` and the Fisher
        `information` matrix. Its `summary()` adds the standard errors to expect.

    Examples:
        With a mean life of 100, the second failure among five exponential units is expected at
        100 / 5 + 100 / 4.

        >>> import lifebayes as lb
        >>> expected = lb.plan(lb.TypeII(n=5, r=2), lb.distribution("exponential", rate=0.01))
        >>> round(expected.duration, 3), round(expected.failures, 3)
        (45.0, 2.0)
    """
    scheme, truth = checked_scheme(scheme, "scheme"), checked_distribution(distribution)
    names = free_names(truth, free, fixed)
    expected = expectations(scheme, truth, names, generator(seed))
    if expected.duration == np.inf:
        warn(
            "The expected duration is infinite: this distribution's tail is too heavy to wait for"
            " the last failures. Add a time limit."
        )
    return Plan(scheme, truth, names, expected)
