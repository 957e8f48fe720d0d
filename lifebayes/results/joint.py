"""The joint posterior, as users see it."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lifebayes.errors import LifeBayesError, generator, warn, whole
from lifebayes.families.law import Model
from lifebayes.inference.blocks import joint_name
from lifebayes.inference.posteriors.base import Posterior
from lifebayes.inference.posteriors.data_priors.contamination import ContaminatedPosterior
from lifebayes.inference.posteriors.sampling.mcmc import Chains
from lifebayes.numerics.arrays import Array, Point, quiet
from lifebayes.results.arviz_container import arviz_container

_MOST_DRAWS = 10_000_000
# Independent draws are dealt into several chains, because ArviZ gives no R-hat for one.
_DEALT_CHAINS, _DEALT_LENGTH = 4, 1000


def chain_values(
    posterior: Posterior, function: Callable[[Point], Array], rng: np.random.Generator
) -> Array:
    """A function's values (..., chains, draws). A mixture's come from its two parts, by weight."""
    values = [function(each.target.point(each.chains[..., 0])) for each in posterior.find(Chains)]
    if len(values) == 1:
        return values[0]
    from_base = (
        rng.random(values[0].shape[-2:]) < posterior.find(ContaminatedPosterior)[0].base_weight[0]
    )
    return np.where(from_base, *values)


class PosteriorView:
    """The joint posterior of the free parameters, which a Bayes fit gives as `posterior`.

    Examples:
        >>> import lifebayes as lb
        >>> times = [2.0, 3.0, 7.0, 8.0]
        >>> result = lb.fit(times, dist="exponential", prior=lb.Gamma(2, 5))
        >>> result.posterior
        <posterior of rate>
    """

    def __init__(self, posterior: Posterior, law: Model, index: pd.Index) -> None:
        self._posterior, self._law, self._index = posterior, law, index

    @property
    def _names(self) -> list[str]:
        return list(self._index)

    def __repr__(self) -> str:
        return f"<posterior of {', '.join(self._names)}>"

    def _values(self, point: Point) -> tuple[Array, ...]:
        return np.broadcast_arrays(
            *(self._law.links[name].value(point[name]) for name in self._names)
        )

    @property
    @quiet
    def mode(self) -> pd.Series:
        """The parameter values at which the joint posterior density is highest.

        The density is that of the parameters themselves, not of their logs. If it is highest on
        the edge of their range, the values are NaN and a warning says so.

        Examples:
            >>> import lifebayes as lb
            >>> times = [2.0, 3.0, 7.0, 8.0]
            >>> result = lb.fit(times, dist="exponential", prior=lb.Gamma(2, 5))
            >>> result.posterior.mode.round(4).to_dict()
            {'rate': 0.2}
        """
        values = np.concatenate(self._values(self._posterior.mode()))
        if np.isnan(values).any():
            warn(
                "The posterior density is highest on the edge of the parameters' range, so the"
                " joint mode is NaN."
            )
        return pd.Series(values, self._index)

    @quiet
    def sample(self, size: int = 1000, seed: Any = None) -> pd.DataFrame:
        """Draw parameter values at random from the posterior.

        If the fit itself used sampling, these are chosen from its draws, with replacement.

        Args:
            size: The number of draws.
            seed: A whole number or a numpy Generator, which makes the draws repeatable.

        Returns:
            A DataFrame with a row for each draw and a column for each free parameter.

        Examples:
            >>> import lifebayes as lb
            >>> times = [2.0, 3.0, 7.0, 8.0]
            >>> result = lb.fit(times, dist="exponential", prior=lb.Gamma(2, 5))
            >>> draws = result.posterior.sample(20_000, seed=1)
            >>> draws.shape
            (20000, 1)
            >>> draws.mean().round(2).to_dict()
            {'rate': 0.24}
        """
        point = self._posterior.sample(whole("size", size, 1, _MOST_DRAWS), generator(seed))
        return pd.DataFrame(np.column_stack(self._values(point)), columns=self._index)

    @quiet
    def to_arviz(self, size: int | None = None, seed: Any = None) -> Any:
        """Hand the posterior to ArviZ, which needs the extra `lifebayes[arviz]`.

        After MCMC the draws are the fit's own chains, in order and without their warm-up. After
        any other method they are independent draws, as from `sample`, dealt into four chains.

        Args:
            size: The number of draws in each chain. After MCMC the default is the whole chain,
                and a smaller number keeps its first draws. Otherwise the default is 1,000.
            seed: A whole number or a numpy Generator, which makes the draws repeatable. After
                MCMC the fit's own seed has done that, so a seed here brings a warning. The
                exception is a `Contaminated` prior, whose posterior mixes two sets of chains:
                each draw is taken from one of the two at random.

        Returns:
            An `InferenceData` before ArviZ 1.0, and an xarray `DataTree` since. Its `posterior`
            group has each free parameter, on its own scale, by `chain` and `draw`.

        Examples:
            >>> import lifebayes as lb
            >>> times = [2.0, 3.0, 7.0, 8.0]
            >>> result = lb.fit(times, dist="exponential", prior=lb.Gamma(2, 5))
            >>> draws = result.posterior.to_arviz(500, seed=1)
            >>> dict(draws.posterior["rate"].sizes)
            {'chain': 4, 'draw': 500}
        """
        if self._has_chains:
            values = self._first_draws(size, seed)
        else:
            most = _MOST_DRAWS // _DEALT_CHAINS
            length = _DEALT_LENGTH if size is None else whole("size", size, 1, most)
            draws = self.sample(_DEALT_CHAINS * length, seed).to_numpy().T
            values = draws.reshape(len(draws), _DEALT_CHAINS, length)
        return arviz_container(dict(zip(self._names, values, strict=True)))

    @property
    def _has_chains(self) -> bool:
        return bool(self._posterior.find(Chains))

    @property
    def _mixes_chains(self) -> bool:
        return any(
            len(each.find(Chains)) > 1 for each in self._posterior.find(ContaminatedPosterior)
        )

    def _chains(self, rng: np.random.Generator) -> Array:
        """(parameters, chains, draws)."""
        return chain_values(self._posterior, lambda u: np.stack(self._values(u)), rng)

    def _first_draws(self, size: int | None, seed: Any) -> Array:
        values = self._chains(generator(seed))
        length = values.shape[-1]
        if size is not None and (size := whole("size", size, 1)) > length:
            raise LifeBayesError(
                f"size counts the draws in each chain, and this fit's chains have {length:,}, not"
                f" {size:,}. Leave it out to get them all."
            )
        if seed is not None and not self._mixes_chains:
            warn(
                "seed has no effect here, because these are the chains that the fit drew. Leave it"
                " out, and give the seed to fit."
            )
        return values[..., :size]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each parameter's R-hat and effective sample size, for a fit by MCMC.

        They are the rank-normalised R-hat, which is near 1 when the chains agree, and the bulk
        effective sample size. A fit by any other method has no chains, and raises an error.

        Examples:
            >>> import lifebayes as lb
            >>> times, prior = [2.0, 3.0, 7.0, 8.0], lb.Gamma(2, 5)
            >>> result = lb.fit(times, dist="exponential", prior=prior, method="mcmc", seed=1)
            >>> result.posterior.diagnostics["rhat"].round(2).to_dict()
            {'rate': 1.0}
        """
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
        return table.loc[[name for name in self._names if name in table.index]]


class ModesPosteriorView(PosteriorView):
    """The joint posterior of a unit's modes. `views` has their own, if it is their product."""

    def __init__(
        self,
        posterior: Posterior,
        law: Model,
        index: pd.Index,
        views: Mapping[Hashable, PosteriorView],
    ) -> None:
        super().__init__(posterior, law, index)
        self._views = views

    @property
    def _names(self) -> list[str]:
        return [joint_name(str(mode), name) for mode, name in self._index]

    @property
    def _has_chains(self) -> bool:
        if not self._views:
            return super()._has_chains
        return all(each._has_chains for each in self._views.values())

    def _chains(self, rng: np.random.Generator) -> Array:
        """Each mode's chains ran until they had mixed, so all are cut to the shortest."""
        if not self._views:
            return super()._chains(rng)
        chains = [each._chains(rng) for each in self._views.values()]
        length = min(each.shape[-1] for each in chains)
        return np.concatenate([each[..., :length] for each in chains])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each parameter's R-hat and effective sample size, for a fit by MCMC."""
        if not self._views:
            return super().diagnostics.set_axis(self._index)
        tables = {mode: each.diagnostics for mode, each in self._views.items()}
        labels = [(mode, name) for mode, table in tables.items() for name in table.index]
        index = pd.MultiIndex.from_tuples(labels, names=self._index.names)
        return pd.concat(tables.values()).set_axis(index)
