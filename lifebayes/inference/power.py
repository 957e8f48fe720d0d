"""The likelihood along a parameter that multiplies the hazard, which is known in closed form.

If S = S0^λ, then r failures give L = C λ^r exp(-λE), where C is the product of the baseline
hazards at the failures and the *exposure* E is the sum of the baseline cumulative hazards. So
the best λ is r / E, and the information about log λ there is r.
"""

from collections.abc import Callable

import numpy as np

from lifebayes.inference.likelihood import Likelihood
from lifebayes.numerics.arrays import Array, Point


class PowerSlice:
    """The likelihood along the law's power parameter, with the other parameters given.

    The rows are summed just once, for a baseline whose coordinate is `origin`; at coordinate u,
    log λ = exponent × (u - origin). Interval rows have no such form and are summed each time.
    Giving an origin `near` the estimate keeps a user's formula where it is accurate.
    """

    def __init__(self, likelihood: Likelihood, others: Point, near: Array | None = None) -> None:
        model, exposure = likelihood.model, likelihood.rows["exposure"]
        assert model.power is not None
        self._likelihood, self._others, self._power = likelihood, others, model.power
        self.origin = np.zeros(1) if near is None else near
        if model.multiplier is None and len(exposure) > 0:
            # A time scale is measured from the last time, where a large exponent loses no digits.
            self.origin = exposure.time.max(axis=0)
        self._baseline = {**others, model.power: self.origin}
        self.exponent = model.exponent(others)
        self.log_exposure = likelihood.log_total_increment("exposure", self._baseline)
        self.count = likelihood.n_failures
        if "span" in likelihood.rows:
            self.count = self.count - likelihood.rows["span"].weight.sum(axis=0)

    def log_constant(self) -> Array:
        """log C."""
        return self._likelihood(self._baseline, ("hazard", "tally"))

    def best(self, failures: Array) -> Array:
        """The coordinate at which λE = `failures`. An interval's unit is exposed for half of it."""
        log_exposure = self.log_exposure
        if "span" in self._likelihood.rows:
            within = self._likelihood.log_total_increment("span", self._baseline)
            log_exposure = np.logaddexp(log_exposure, within - np.log(2))
        return np.asarray(self.origin + (np.log(failures) - log_exposure) / self.exponent)

    def profile(self) -> Array:
        """The greatest log-likelihood, log C + r log(r / E) - r, if there are no interval rows."""
        r = self.count
        return np.asarray(self.log_constant() + r * (np.log(r) - 1 - self.log_exposure))

    def function(self) -> Callable[[Array], Array]:
        """The log-likelihood as a function of the power's coordinate."""
        constant = self.log_constant()

        def along(u: Array) -> Array:
            log_power = self.exponent * (u - self.origin)
            value = constant + self.count * log_power - np.exp(log_power + self.log_exposure)
            if "span" in self._likelihood.rows:
                value = value + self._likelihood({**self._others, self._power: u}, ("span",))
            return value

        return along
