"""A tiny exponential sample, and the advice that an error or a warning gives about it."""

import re

import pandas as pd
import pytest

import lifebayes as lb

PLAIN = pd.DataFrame({"time": [2.0, 3, 5, 10], "event": [1, 1, 0, 1]})
RATE = 3 / 20


def rate(*arguments, **options):
    return lb.fit(*arguments, dist="exponential", **options).params["rate"]


def complaint(call, *arguments, **options):
    """The message of an error, or of a warning, which these tests raise."""
    with pytest.raises((lb.LifeBayesError, lb.LifeBayesWarning)) as caught:
        call(*arguments, **options)
    return str(caught.value)


def advised(pattern, *call, **options):
    return re.search(pattern, complaint(*call, **options))[1]
