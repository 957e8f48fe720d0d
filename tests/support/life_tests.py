"""Hypothesis strategies for small censored life tests."""

import numpy as np
from hypothesis import strategies as st

import lifebayes as lb

UNITS = st.floats(-6, 6).map(lambda power: 10**power)


@st.composite
def progressive_tests(draw):
    """Three to eight distinct failure times, and the scheme that saw them."""
    stages = st.tuples(st.floats(0.05, 2), st.integers(0, 4))
    gaps, removals = zip(*draw(st.lists(stages, min_size=3, max_size=8)), strict=True)
    return np.cumsum(gaps), lb.Progressive(removals)


def exposure(times, scheme):
    """The total time on test."""
    return times @ np.add(scheme.removals, 1)
