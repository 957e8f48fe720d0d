"""What a planned test can be expected to give."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.censoring.base import Scheme, checked_scheme
from lifebayes.errors import LifeBayesError, generator, warn
from lifebayes.families.distribution import Distribution, checked_distribution
from lifebayes.families.holding import held_values, name_list
from lifebayes.families.registry import coordinates
from lifebayes.numerics.arrays import quiet
from lifebayes.results.summary import Summary, figure
from lifebayes.studies.expectations import Expectations, expectations

Names = str | Iterable[str] | None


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
        for name in name_list(fixed, "fixed")
    }
    held = held_values(law, known, free)
    return tuple(name for name in law.links if name not in held)


class Plan:
    """Expected `duration` and `failures`, and the Fisher `information` matrix."""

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

    @quiet
    def summary(self) -> Summary:
        """The plan, with the large-sample standard errors that it promises."""
        names, links, information = (
            list(self.information.index),
            self._truth._law.links,
            self._expected.information,
        )
        size = np.sqrt(np.diag(information))
        singular = (
            not size.all() or np.linalg.eigvalsh(information / np.outer(size, size))[0] < 1e-12
        )
        errors = (
            np.full(len(names), np.inf)
            if singular
            else self._slopes * np.sqrt(np.diag(np.linalg.inv(information)))
        )
        table = pd.DataFrame(
            {
                "value": [float(links[name].value(self._truth._point[name])) for name in names],
                "se": errors,
            },
            names,
        )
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
        return Summary(
            "Test plan",
            facts,
            [("", table.rename(columns={"se": "expected std err"}))],
            [note],
            table,
        )


@quiet
def plan(
    scheme: Scheme,
    distribution: Distribution,
    *,
    free: Names = None,
    fixed: Names = None,
    seed: Any = 0,
) -> Plan:
    """The expected duration, failures and Fisher information of a scheme under a distribution.

    `free` and `fixed` name parameters to estimate or to treat as known; the default is that of
    `fit`. `seed` serves the few schemes whose expectations need simulation.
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
