"""The choice of method for a posterior. Each rung checks itself, and hands up when it fails.

1. Closed form in a parameter that multiplies the hazard, with a grid for the rest (`Conjugate`).
2. Gauss-Hermite quadrature about the mode (`NearlyNormal`), tried where a grid would be costly.
3. Nested adaptive quadrature (`Quadrature`), for up to three parameters.
4. Importance sampling (`Importance`), or Markov chains (`Chains`) where its weights collapse.

Rungs 1 and 3 take a whole batch, and their scans say whether each posterior exists. Rung 2 and
importance sampling take one sample. They start from its modes, and ask `Tails` what is finite.
"""

import copy
from functools import cached_property, partial

import numpy as np

from lifebayes.inference.peak import Peak
from lifebayes.inference.posteriors.accuracy import Description
from lifebayes.inference.posteriors.base import Absence, Posterior
from lifebayes.inference.posteriors.peaks import distinct_peaks
from lifebayes.inference.posteriors.rules.conjugate import Conjugate
from lifebayes.inference.posteriors.rules.exact import MOST_PARAMETERS, NearlyNormal, Quadrature
from lifebayes.inference.posteriors.rules.hermite import Hermite
from lifebayes.inference.posteriors.rules.integrator import BRISK, UNSPARING, Effort
from lifebayes.inference.posteriors.sampling.draws import Draws
from lifebayes.inference.posteriors.sampling.importance import Importance
from lifebayes.inference.posteriors.sampling.mcmc import Chains, sample_chains
from lifebayes.inference.posteriors.standardised import Standardised
from lifebayes.inference.posteriors.tails import Tails
from lifebayes.inference.posteriors.target import Target

# The values of these constants were found by trial.
_COSTLY_ROWS = 150  # past which a nested grid on two axes costs more than finding the mode
# The log marginal density at the ridges' far probes past which three nested axes take minutes.
# It is lower for a law whose far tails are costly to compute.
_LONG_RIDGE, _LONG_RIDGE_IF_COSTLY = -10.0, -17.0

_FEW_EFFECTIVE = 400  # effective draws, which give a mean to 1 / √400 = 5% of an sd
_MANY_PARAMETERS = 8  # past which weights collapse for the dimension alone, which chains feel less
_NO_BULK = 5  # with fewer effective draws, a few remote ones outweigh all the rest


class Ladder:
    """The rungs share the modes, the tails and the standardised coordinates, found on demand."""

    def __init__(self, target: Target) -> None:
        self._target, self._single = target, target.size == 1
        self._grid_axes = len(target.names) - 1 if target.conjugate else len(target.names)

    @cached_property
    def _peaks(self) -> list[Peak]:
        """One sample's distinct modes, the heaviest first; or one mode for each of a batch."""
        return distinct_peaks(self._target) if self._single else [self._target.peak()]

    @cached_property
    def _tails(self) -> Tails:
        return Tails(self._target, self._peaks[0])

    @cached_property
    def _standardised(self) -> Standardised:
        return Standardised(self._target, self._peaks[0])

    def climb(self, method: str, rng: np.random.Generator) -> Posterior:
        """The posterior by the first rung that passes, or by chains if the method is "mcmc".

        In a batch, members left `unresolved` are for the caller to try again one at a time.
        """
        target, chains = self._target, method == "mcmc"
        may_sample = self._single and method != "exact"
        if len(target.names) > MOST_PARAMETERS or (may_sample and self._has_long_ridge()):
            return self._sampled(rng, chains)

        integrated = self.quadrature(UNSPARING if method == "exact" else BRISK)
        if may_sample and integrated.unresolved[0]:
            # Under an improper prior, the grid may have missed an endless tail that a ridge shows.
            finite = bool(np.isfinite(integrated.log_evidence[0]))
            finite = finite and (target.proper or not self._tails.infinite_mass[0])
            return self._sampled(rng, chains, known_finite=finite)
        if may_sample and target.surely_finite and not integrated.exists[0]:
            # A very long tail has led the grid to where rounding swamps the likelihood.
            return self._sampled(rng, chains)
        if may_sample and len(target.names) == MOST_PARAMETERS:
            # It draws later or never, so it takes a copy of the generator and moves no other draw.
            own_rng = copy.deepcopy(rng)
            integrated.sampler = partial(self._sampled, own_rng, chains=False, known_finite=True)
        if chains and integrated.exists.any():
            drawn = sample_chains(target, target.peak(), rng)
            walked = Chains(target, drawn, integrated, integrated.exists, integrated.log_evidence)
            return walked.checked_against(integrated if self._single else None)
        return integrated

    def quadrature(self, effort: Effort) -> Quadrature:
        """The first three rungs."""
        target = self._target
        if self._single and self._grid_is_costly() and self._has_one_mode():
            hermite = Hermite(self._standardised, self._tails)
            if hermite.accurate:
                return NearlyNormal(hermite, effort, self._tails)
        if target.conjugate:
            return Conjugate(target, effort)
        # A scan of the tails on three axes is costly, and with proper priors and a mode it is the
        # averages alone that are in doubt. `Tails` can judge those.
        three_axes = self._single and self._grid_axes == MOST_PARAMETERS
        if three_axes and target.proper and self._peaks[0].found[0]:
            return Quadrature(target, effort, self._tails)
        return Quadrature(target, effort)

    def _grid_is_costly(self) -> bool:
        """Whether it has three axes, or has two along which many rows must be summed."""
        names = self._target.names
        # The rows are summed just once for a whole line along a power.
        summed = names[:-1] if names[-1] == self._target.model.power else names
        many_rows = self._target.likelihood.n_rows > _COSTLY_ROWS
        return self._grid_axes > 2 or (len(summed) > 1 and many_rows)

    def _has_one_mode(self) -> bool:
        return len(self._peaks) == 1 and bool(self._peaks[0].found[0])

    def _has_long_ridge(self) -> bool:
        """Whether a proper posterior's mass runs too far along a ridge for three nested axes."""
        target = self._target
        if self._grid_axes < MOST_PARAMETERS or not target.proper:
            return False
        faintest = _LONG_RIDGE_IF_COSTLY if target.model.law.costly_tails else _LONG_RIDGE
        return self._tails.farthest_height() > faintest

    def _sampled(self, rng: np.random.Generator, chains: bool, known_finite: bool = False) -> Draws:
        """The last rung. `known_finite` says that a nested scan has found the mass to be so."""
        target, peak, tails = self._target, self._peaks[0], self._tails
        # A proper posterior need not have a mode, but under an improper prior that is a bad sign.
        located = np.isfinite(peak.value) if target.proper else peak.found
        exists = known_finite | (located & ~tails.infinite_mass)
        if not exists.any():
            certain = target.proper or tails.infinite_mass[0]
            return Absent(target, peak, tails, None if certain else "a search finds no mode")

        reference, log_evidence = None, np.full(target.size, np.nan)
        if self._single:
            weighted = Importance(self._standardised, self._peaks, tails, rng)
            if weighted.runs_off and not known_finite:
                return Absent(target, peak, tails, "its weight runs off along a ridge")
            if weighted.effective > _FEW_EFFECTIVE:
                reference, log_evidence = weighted, weighted.log_evidence
            elif len(target.names) > _MANY_PARAMETERS:
                chains = True
            elif weighted.effective < _NO_BULK and not (target.proper or known_finite):
                return Absent(target, peak, tails, "its weight runs off to a few remote draws")
            if not chains:
                return weighted
        drawn = sample_chains(target, peak, rng)
        return Chains(target, drawn, tails, exists, log_evidence).checked_against(reference)


class Absent(Draws):
    """The answer of the last rung where there is no posterior: one draw, and NaN for everything."""

    def __init__(self, target: Target, peak: Peak, tails: Tails, symptom: str | None) -> None:
        """`symptom` is what suggests that it is improper, where its tails have not shown that."""
        exists = np.zeros(target.size, dtype=bool)
        super().__init__(target, peak.u[:, None], np.zeros((1, 1)), tails, exists)
        self._symptom, self.log_evidence = symptom, np.full(target.size, np.nan)

    def why_none(self) -> Absence:
        if self._symptom is None:
            return super().why_none()
        return Absence(f"the posterior is probably improper, since {self._symptom}", improper=True)

    def describe(self) -> Description:
        return "none", []


def exact_posterior(target: Target) -> Quadrature:
    """For a caller that compares evidences, and so cannot use a sampled posterior."""
    posterior = Ladder(target).quadrature(BRISK)
    posterior.check()
    return posterior
