"""The joint posterior, as users see it."""

from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import LifeBayesError, generator, warn, whole
from lifebayes.families.law import Law
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.mcmc import Chains
from lifebayes.numerics.arrays import Array, Point, quiet

_MOST_DRAWS = 10_000_000


class PosteriorView:
    """The joint posterior of the free parameters."""

    def __init__(self, posterior: Posterior, law: Law, index: pd.Index) -> None:
        self._posterior, self._law, self._index = posterior, law, index

    def __repr__(self) -> str:
        return f"<posterior of {', '.join(self._index)}>"

    def _values(self, point: Point) -> tuple[Array, ...]:
        return np.broadcast_arrays(
            *(self._law.links[name].value(point[name]) for name in self._index)
        )

    @property
    @quiet
    def mode(self) -> pd.Series:
        """Where the joint density of the parameters themselves, not their logs, is highest."""
        values = np.concatenate(self._values(self._posterior.mode()))
        if np.isnan(values).any():
            warn(
                "The posterior density is highest on the edge of the parameters' range, so the"
                " joint mode is NaN."
            )
        return pd.Series(values, self._index)

    @quiet
    def sample(self, size: int = 1000, seed: Any = None) -> pd.DataFrame:
        """Random draws, one a row."""
        point = self._posterior.sample(whole("size", size, 1, _MOST_DRAWS), generator(seed))
        return pd.DataFrame(np.column_stack(self._values(point)), columns=self._index)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For MCMC: each parameter's R-hat and effective sample size."""
        chains = self._posterior.find(Chains)
        if not chains:
            raise LifeBayesError(
                "Only a fit with method='mcmc' has chains to diagnose. The summary gives this fit's"
                " numerical error."
            )
        rhat, ess = np.array([each.diagnostics for each in chains])[..., 0].swapaxes(0, 1)
        table = pd.DataFrame(
            {"rhat": rhat.max(axis=0), "ess": ess.min(axis=0)}, list(chains[0].target.names)
        )
        return table.loc[[name for name in self._index if name in table.index]]
