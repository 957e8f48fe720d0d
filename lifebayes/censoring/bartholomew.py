"""Bartholomew's test, in which every stand is kept running until a fixed time."""

from dataclasses import dataclass

import numpy as np

from lifebayes.censoring.base import Census, Design, Scheme, drawable, seen_rows, stopped_rows
from lifebayes.data.sample import Rows, Sample
from lifebayes.errors import DataError, warn
from lifebayes.families.distribution import Distribution
from lifebayes.numerics.arrays import Array


@dataclass(frozen=True)
class Bartholomew(Scheme):
    """Bartholomew's scheme: a test of fixed length in which every failed unit is put back to work.

    A failed unit is taken to be repaired at once and to continue at its own age (minimal repair).
    The failures then form a Poisson process, and n H(T) of them are expected, where H is the
    cumulative hazard. This also describes replacement by new units if the hazard is constant.
    Otherwise, when units are replaced, give `fit` each unit's own life and status instead.

    Args:
        n: The number of units that are running at any time.
        T: The time at which the test stops.
        failures: The total number of failures, if their times were not recorded. `fit` then takes
            no data. Leave it out if you give `fit` the failure times.

    Examples:
        The mean life of an exponential is estimated by n T / failures.

        >>> import lifebayes as lb
        >>> res = lb.fit(dist="exponential", censoring=lb.Bartholomew(n=10, T=100, failures=4))
        >>> round(res.mean_life(), 4)
        250.0
    """

    n: int
    T: float
    failures: int | None = None

    def __post_init__(self) -> None:
        self._set_counts("n")
        self._set_times("T")
        if self.failures is not None:
            self._set_counts("failures", least=0)

    def __repr__(self) -> str:
        count = "" if self.failures is None else f", failures={self.failures}"
        return f"Bartholomew(n={self.n}, T={self.T}{count})"

    @property
    def _pivot(self) -> str:
        return "poisson"

    @property
    def _units(self) -> int:
        return self.n

    @property
    def _clocks(self) -> tuple[float, ...]:
        return (self.T,)

    def _check(self, times: Array) -> None:
        if len(times) and times[-1] > self.T:
            raise DataError(
                f"{self!r} ends at time {self.T:g}, so it could not have seen the failure at"
                f" {times[-1]:g}."
            )
        if self.failures not in (None, len(times)):
            raise DataError(
                f"{self!r} disagrees with the {len(times)} failure times given. Give the times or"
                " the count."
            )

    def _resolved(self, times: Array) -> "Bartholomew":
        self._check(times)
        return Bartholomew(self.n, self.T)

    @property
    def _needs_every_life(self) -> bool:
        return False

    def _run(self, lives: Array, rng: np.random.Generator) -> Array:
        """The times are those of the same stands, kept running for longer."""
        if len(lives) == self.n:
            warn(
                f"{self!r} keeps failed units running, and the lives of {self.n} units do not say"
                " when they would fail again. The result is right only if these times are all the"
                " failures of stands that were kept running."
            )
        seen = lives[lives <= self.T]
        self._check(seen)
        return seen

    def _stands(self, size: int) -> Rows:
        return stopped_rows(self.T, np.full(size, self.n))

    def _reduce(self, times: Array) -> Sample:
        return Sample(seen_rows(times, self.T), self._stands(times.shape[1]), renewed=True)

    def _counted(self, counts: Array) -> Sample:
        untimed = Rows(np.zeros((0, len(counts))), np.zeros((0, len(counts))))
        return Sample(
            untimed, self._stands(len(counts)), tally=stopped_rows(self.T, counts), renewed=True
        )

    def _counts(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        """The failures in each of `size` tests, which are Poisson with mean n H(T)."""
        expected = self.n * truth._cumulative(self.T)
        drawable(expected.max())
        return rng.poisson(expected, size)

    def _draw(self, truth: Distribution, rng: np.random.Generator, size: int) -> Array:
        """Given their number, the failures of a Poisson process are uniform in H up to H(T)."""
        counts = (
            self._counts(truth, rng, size)
            if self.failures is None
            else np.full(size, self.failures)
        )
        slots = np.arange(drawable(counts.max()))[:, None]
        levels = np.where(
            slots < counts, truth._cumulative(self.T) * rng.random((len(slots), size)), np.inf
        )
        return truth._time(np.sort(levels, axis=0))

    def _simulate(self, truth: Distribution, rng: np.random.Generator, size: int) -> Sample:
        """A scheme that states a count stands for tests of which only the count is kept."""
        if self.failures is None:
            return super()._simulate(truth, rng, size)
        return self._counted(self._counts(truth, rng, size))

    def _census(self, cumulative: Array, truth: Distribution) -> Census:
        """All n units are at risk until H(T), and none after it."""
        running = (cumulative < truth._cumulative(self.T)).astype(float)
        return Census(self.n * running, running)


def count_alone(design: Design | None) -> Sample | None:
    """The sample of a scheme that needs no data."""
    if isinstance(design, Bartholomew) and design.failures is not None:
        return design._counted(np.array([design.failures]))
    return None
