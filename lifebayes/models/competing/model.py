"""A model for each failure mode, made into one for the whole unit.

The modes are independent lives, and the first to end is the unit's. Every unit is exposed to them
all, and a failure adds the hazard of its own mode (Meeker and Escobar, 1998, chapter 15):

    log L = Σ over failures of log h_mode(t) - Σ over all units of Σ_k H_k(t).

A failure's mode is a code in its row's last column. A code may stand for several modes, and the
row's hazard is then the sum of theirs. While each stands for one, the likelihood is a product. In
each mode's factor a failure by another mode is a survivor, and the modes are independent blocks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from lifebayes.data.sample import Rows
from lifebayes.errors import LifeBayesError
from lifebayes.families.law import NO_STRETCH, Life, Model, RowBlock
from lifebayes.inference.blocks import joined, joint_name, own_point
from lifebayes.inference.guide import Guide, guide_of, starting_values
from lifebayes.inference.likelihood import Likelihood, parked
from lifebayes.inference.starts.base import StartingValues
from lifebayes.models.competing.quantities import UnitQuantities
from lifebayes.models.competing.series import STRETCH, Series
from lifebayes.models.competing.starts import ModeStarts
from lifebayes.numerics.arrays import Array, Point


class Competing(Model, Guide):
    """Parameters are named "mode:name". The modes share the design's columns.

    `candidates[code]` lists the places of the modes for which a code stands. By default it is the
    mode in that place.
    """

    title = Series.title

    def __init__(
        self, modes: Mapping[str, Model], candidates: Sequence[Sequence[int]] | None = None
    ) -> None:
        self.modes = dict(modes)
        self.candidates = candidates or [(place,) for place in range(len(modes))]
        self.links = joined({mode: each.links for mode, each in modes.items()})
        self.owners = joined({k: {n: (k, n) for n in each.links} for k, each in modes.items()})
        self.coefficients = tuple(
            joint_name(mode, name) for mode, each in modes.items() for name in each.coefficients
        )
        self.boundaries = joined({mode: each.boundaries for mode, each in modes.items()})
        self.terms = {"hazard": self._log_hazard_of_own_mode}
        self._stretched = [mode for mode, each in modes.items() if each is not each.law]
        law = self._law = Series({mode: each.law for mode, each in modes.items()}, self._stretched)
        self.name, self.support, self.one_shape = law.name, law.support, not self._stretched
        self.smooth, self.spares_some = law.smooth, law.spares_some

    @property
    def law(self) -> Series:
        return self._law

    @cached_property
    def core(self) -> Series:
        return Series({mode: each.core for mode, each in self.modes.items()})

    @property
    def independent(self) -> bool:
        """Whether the modes are independent blocks of the likelihood."""
        return all(len(each) == 1 for each in self.candidates)

    def life_given(self, u: Point, columns: Array) -> Life:
        """Each mode has its own coefficients, so each has its own stretch of time."""
        stretched = {}
        for mode in self._stretched:
            model = self.modes[mode]
            law, own, offset = model.life_given(own_point(mode, model.links, u), columns)
            stretched[mode] = {name: own[name] for name in law.links} | {STRETCH: offset}
        return Life(self._law, u | joined(stretched), NO_STRETCH)

    def _shares(self, place: int) -> Array:
        """By code: 1 / the number of its modes, if the mode in this place is one of them, or 0."""
        return np.array([1 / len(each) if place in each else 0.0 for each in self.candidates])

    def _log_hazard_of_own_mode(self, life: Life, rows: RowBlock) -> Array:
        codes = rows.columns[-1].astype(int)
        hazards = (
            np.where(self._shares(place)[codes] > 0, own.log_hazard(rows.x), -np.inf)
            for place, own in enumerate(self._law.lives(life.u))
        )
        return reduce(np.logaddexp, hazards)

    def without(self, name: str) -> "Competing":
        mode, own = self.owners[name]
        return Competing(self.modes | {mode: self.modes[mode].without(own)}, self.candidates)

    # The guide

    def quantities(self, covariates: Array | None) -> UnitQuantities:
        return UnitQuantities(self, self.modes, self.owners, covariates)

    def _factor(self, likelihood: Likelihood, place: int, mode: str) -> Likelihood:
        """One mode's likelihood, if each failure were shared equally among its candidates."""

        def without_codes(rows: Rows) -> Rows:
            assert rows.covariates is not None
            design = rows.covariates[:, :-1]
            return replace(rows, covariates=design if design.shape[1] else None)

        failures, model = likelihood.rows["hazard"], self.modes[mode]
        assert failures.covariates is not None
        weight = failures.weight * self._shares(place)[failures.covariates[:, -1:].astype(int)]
        rows = likelihood.rows | {"hazard": parked(replace(failures, weight=weight))}
        own = likelihood.with_rows({kind: without_codes(each) for kind, each in rows.items()})
        own.n_failures, own.paired = weight.sum(axis=0), False
        own.held = own_point(mode, model.links, likelihood.held)
        return own.under(model)

    def factors(self, likelihood: Likelihood) -> Mapping[str, Likelihood]:
        """By mode, its own likelihood: exactly for independent blocks, and otherwise roughly."""
        return likelihood.blocks or {
            mode: self._factor(likelihood, place, mode) for place, mode in enumerate(self.modes)
        }

    def first_look(self, likelihood: Likelihood) -> StartingValues:
        modes = {mode: starting_values(each) for mode, each in self.factors(likelihood).items()}
        return ModeStarts(likelihood, modes, self.owners)

    def check_data(self, likelihood: Likelihood) -> None:
        """The engine allows for one wall, and knows it only in the model that it is given."""
        for mode, each in self.modes.items():
            if wall := guide_of(each).wall:
                raise LifeBayesError(
                    f"Mode {mode!r} has a {wall.parameter}, which needs every failure to be by one"
                    " known mode. Choose a family without one."
                )
