"""Turnbull's estimate, against isotonic regression and the product-limit estimate."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from lifebayes.data.sample import Rows, Sample
from lifebayes.data.turnbull import turnbull


def estimate(lo, hi, weight=None, entry=None):
    """F as a function. Equal ends are a failure, and an infinite one a survivor."""
    weight = np.ones(len(lo)) if weight is None else weight

    def rows(chosen, end=None):
        return Rows(
            *(
                None if each is None else each[chosen, None]
                for each in (lo, weight, entry, None, end)
            )
        )

    sample = Sample(rows(lo == hi), rows(hi == np.inf), rows((lo < hi) & (hi < np.inf), hi))
    with np.errstate(all="ignore"):
        place, cdf, _ = turnbull(sample)
    return lambda t: cdf[np.searchsorted(place[:, 0], t, "right") - 1, 0]


def test_current_status_data_give_the_isotonic_regression():
    rng = np.random.default_rng(1)
    seen = np.sort(rng.uniform(0, 2, 3000))
    failed = rng.weibull(2, 3000) < seen
    cdf = estimate(np.where(failed, 0, seen), np.where(failed, seen, np.inf))
    sums = np.append(0, np.cumsum(failed))
    for i in range(0, 3000, 150):  # the max-min formula
        means = (sums[i + 1 :, None] - sums[: i + 1]) / (
            np.arange(i + 1, 3001)[:, None] - np.arange(i + 1)
        )
        assert cdf(seen[i]) == approx(means.min(axis=0).max(), abs=1e-6)


def test_mixed_censoring_agrees_with_scipys_product_limit_when_intervals_are_narrow():
    rng = np.random.default_rng(2)
    life, stop = rng.weibull(2, 500), rng.uniform(0, 2, 500)
    t, failed = np.minimum(life, stop), life < stop
    cdf = estimate(t - 1e-9 * failed * (np.arange(500) % 2), np.where(failed, t, np.inf))
    steps = stats.ecdf(stats.CensoredData.right_censored(t, ~failed)).cdf
    assert cdf(t) == approx(steps.evaluate(t), abs=1e-6)


@pytest.mark.parametrize("late", [False, True])
@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.sampled_from([0, 1, 2, 5, np.inf]), st.integers(1, 50)),
        min_size=1,
        max_size=12,
    )
)
def test_no_other_distribution_is_likelier(late, rows):
    lo, width, weight = np.array([*rows, (0, 3, 1), (20, np.inf, 1)], dtype=float).T
    hi, entry = lo + width, np.floor(lo / 2) * (np.arange(len(lo)) < len(lo) - 1) * late
    cdf = estimate(lo, hi, weight, entry if late else None)
    grid = np.arange(0.5, 22, 0.5)
    mass = np.diff(np.append(cdf(grid[:-1]), 1), prepend=0)
    inside = ((grid > lo[:, None]) | (grid == hi[:, None])) & (grid <= hi[:, None])
    visible = grid > entry[:, None]
    # The derivative of the log-likelihood towards a point mass anywhere is at most 0.
    gain = (weight / (inside @ mass)) @ inside - (weight / (visible @ mass)) @ visible
    assert gain.max() < 1e-5 * weight.sum()
