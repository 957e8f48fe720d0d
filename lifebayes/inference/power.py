"""The likelihood along a parameter that multiplies the hazard."""

from collections.abc import Callable

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.numerics.arrays import (
    Array,
    Point,
)


class PowerSlice:
    """The likelihood along the law's power parameter, with the other parameters given.

    Apart from interval rows it is λ^r exp(-λS) times a constant, so the rows are summed just once.
    """

    def __init__(self, likelihood: Likelihood, others: Point) -> None:
        law = likelihood.law
        assert law.power is not None
        self._likelihood, self._others, self._power = likelihood, others, law.power
        # A time scale is measured from the last time, where a large exponent loses no digits.
        exposure = likelihood.rows["exposure"]
        by_time = law.power == law.scale and law.multiplier is None and len(exposure) > 0
        self.origin = exposure.time.max(axis=0) if by_time else np.zeros(1)
        self._base = {**others, law.power: self.origin}
        self.exponent = law.exponent(others)
        self.log_exposure = likelihood.log_total_increment("exposure", self._base)
        self.count = likelihood.n_failures
        if "span" in likelihood.rows:
            self.count = self.count - likelihood.rows["span"].weight.sum(axis=0)

    def log_constant(self) -> Array:
        return self._likelihood(self._base, ("hazard", "tally"))

    def best(self, failures: Array) -> Array:
        """The coordinate at which about this many failures are expected."""
        log_exposure = self.log_exposure
        if "span" in self._likelihood.rows:
            within = self._likelihood.log_total_increment("span", self._base)
            log_exposure = np.logaddexp(log_exposure, within - np.log(2))
        return np.asarray(self.origin + (np.log(failures) - log_exposure) / self.exponent)

    def function(self) -> Callable[[Array], Array]:
        constant = self.log_constant()

        def along(u: Array) -> Array:
            y = self.exponent * (u - self.origin)
            value = constant + self.count * y - np.exp(y + self.log_exposure)
            if "span" in self._likelihood.rows:
                value = value + self._likelihood({**self._others, self._power: u}, ("span",))
            return value

        return along
