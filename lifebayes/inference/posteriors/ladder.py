"""The ladder of methods for one posterior. Each rung checks itself, and hands up when it fails.

1. Closed form, in the parameter that multiplies the hazard (`Conjugate`).
2. Gauss-Hermite quadrature about the mode (`NearlyNormal`), tried where the next rung is costly.
3. Nested adaptive quadrature (`Quadrature`), for up to three parameters.
4. Importance sampling (`Importance`), and Markov chains where its weights collapse.
"""

import copy
from functools import cached_property, partial

import numpy as np

from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.accuracy import (
    Description,
)
from lifebayes.inference.posteriors.base import Absence, Posterior
from lifebayes.inference.posteriors.chart import Chart
from lifebayes.inference.posteriors.peaks import distinct_peaks
from lifebayes.inference.posteriors.rules.conjugate import Conjugate
from lifebayes.inference.posteriors.rules.exact import MOST_PARAMETERS, NearlyNormal, Quadrature
from lifebayes.inference.posteriors.rules.hermite import Hermite
from lifebayes.inference.posteriors.rules.integrator import BRISK, UNSPARING, Effort
from lifebayes.inference.posteriors.sampling.draws import Draws
from lifebayes.inference.posteriors.sampling.importance import Importance
from lifebayes.inference.posteriors.sampling.mcmc import Chains, sample_chains
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.posteriors.target import Target
from lifebayes.numerics.arrays import Array

_COSTLY_ROWS = 150  # past which a nested grid on two axes costs more than finding the mode
# Importance weights collapse with the dimension, which chains feel less.
_MANY_PARAMETERS, _FEW_EFFECTIVE = 8, 400
# With fewer effective draws the sampler has found no bulk: a remote draw outweighs the rest.
_NO_BULK = 5
# The log mass at the last stations, for a law whose far tails are cheap to compute and one not.
_SPRAWLING, _SPRAWLING_IF_COSTLY = -10.0, -17.0


class Ladder:
    def __init__(self, target: Target) -> None:
        self._target = target

    @cached_property
    def _peaks(self) -> list[Peak]:
        return distinct_peaks(self._target) if self._target.size == 1 else [self._target.peak()]

    @cached_property
    def _tails(self) -> Tails:
        return Tails(self._target, self._peaks[0])

    @cached_property
    def _chart(self) -> Chart:
        return Chart(self._target, self._peaks[0])

    def _worth_trying_hermite(self) -> bool:
        target = self._target
        # The rows are summed once for all values of a conjugate or power parameter.
        axes = len(target.names) - (target.names[-1] == target.law.power)
        costly = axes > 1 and target.likelihood.n_rows > _COSTLY_ROWS
        if target.size > 1 or not (costly or len(target.names) - target.conjugate > 2):
            return False
        return len(self._peaks) == 1 and bool(self._peaks[0].found[0])

    def quadrature(self, effort: Effort) -> Quadrature:
        """The first three rungs."""
        target = self._target
        if self._worth_trying_hermite() and (rule := Hermite(self._chart, self._tails)).accurate:
            return NearlyNormal(rule, effort, self._tails)
        if target.conjugate:
            return Conjugate(target, effort)
        large = len(target.names) == MOST_PARAMETERS and target.size == 1
        if large and target.proper and self._peaks[0].found[0]:
            return Quadrature(target, effort, self._tails)
        return Quadrature(target, effort)

    def _has_mass(self) -> Array:
        peak = self._peaks[0]
        reached = np.isfinite(peak.value) if self._target.proper else peak.found
        return np.asarray(reached & ~self._tails.diverges())

    def _sampled(self, rng: np.random.Generator, chains: bool, finite: bool = False) -> Draws:
        """`finite` says that a nested scan has already found the mass to be so."""
        target, peak = self._target, self._peaks[0]
        exists, evidence = finite | self._has_mass(), np.full(target.size, np.nan)
        if not exists.any():
            proved = target.proper or self._tails.diverges()[0]
            return Absent(target, peak, self._tails, None if proved else "a search finds no mode")
        reference: Posterior | None = None
        if target.size == 1:
            sampled = Importance(self._chart, self._peaks, self._tails, rng)
            if sampled.effective > _FEW_EFFECTIVE:
                reference, evidence = sampled, sampled.log_evidence
            elif len(target.names) > _MANY_PARAMETERS:
                chains = True
            elif sampled.effective < _NO_BULK and not (target.proper or finite):
                return Absent(
                    target, peak, self._tails, "its weight runs off to a few remote draws"
                )
            if not chains:
                return sampled
        drawn = sample_chains(target, peak, rng)
        return Chains(target, drawn, self._tails, exists, evidence).checked_against(reference)

    def _sprawls(self) -> bool:
        """Whether the mass runs so far along a ridge that three nested axes would take minutes."""
        target = self._target
        if len(target.names) - target.conjugate < MOST_PARAMETERS or not target.proper:
            return False
        faintest = _SPRAWLING_IF_COSTLY if target.law.costly_tails else _SPRAWLING
        return self._tails.farthest_height() > faintest

    def climb(self, method: str, rng: np.random.Generator) -> Posterior:
        """In a batch, members left `unresolved` are for the caller to try again one at a time."""
        target, chains = self._target, method == "mcmc"
        may_sample = target.size == 1 and method != "exact"
        if len(target.names) > MOST_PARAMETERS or (may_sample and self._sprawls()):
            return self._sampled(rng, chains)
        exact = self.quadrature(UNSPARING if method == "exact" else BRISK)
        if may_sample and exact.unresolved[0]:
            # An unresolved grid may have missed an endless tail that the ridges show.
            finite = np.isfinite(exact.log_evidence[0]) and (
                target.proper or not self._tails.diverges()[0]
            )
            return self._sampled(rng, chains, bool(finite))
        if may_sample and len(target.names) == MOST_PARAMETERS:
            exact.sampler = partial(self._sampled, copy.deepcopy(rng), False, True)
        if chains and exact.exists.any():
            drawn = sample_chains(target, target.peak(), rng)
            walked = Chains(target, drawn, exact, exact.exists, exact.log_evidence)
            return walked.checked_against(exact if target.size == 1 else None)
        return exact


class Absent(Draws):
    """What stands for a sampled posterior that does not exist."""

    def __init__(self, target: Target, peak: Peak, tails: Tails, sign: str | None) -> None:
        """`sign` is what suggests that it is improper, where its tails have not shown that."""
        nowhere = np.zeros(target.size, dtype=bool)
        super().__init__(target, peak.u[:, None], np.zeros((1, 1)), tails, nowhere)
        self._sign = sign

    def why_none(self) -> Absence:
        if self._sign is None:
            return super().why_none()
        return Absence(f"the posterior is probably improper, since {self._sign}", improper=True)

    @cached_property
    def log_evidence(self) -> Array:  # type: ignore[override]
        return np.full(self.target.size, np.nan)

    def describe(self) -> Description:
        return "none", []


def exact_posterior(target: Target) -> Quadrature:
    posterior = Ladder(target).quadrature(BRISK)
    posterior.check()
    return posterior
