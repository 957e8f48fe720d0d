"""The suggestion that an error makes for a misspelt name."""

import re

import pytest

from lifebayes.errors import unknown


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("wiebull", "weibull"),
        ("Log-Normal", "lognormal"),
        ("tiem", "time"),
        ("rel", "reliability"),
        ("density", None),
        ("normal", None),
        ("unreliability", None),
        ("burr3", None),
        ("shape", None),
        ("state", None),
    ],
)
def test_only_a_slip_gets_a_suggestion(typed, meant):
    known = [
        "weibull",
        "lognormal",
        "time",
        "reliability",
        "sensitivity",
        "burr12",
        "scale",
        "start",
    ]
    assert re.findall(r"Did you mean '(\w+)'", unknown("name", typed, known)) == [meant] * bool(
        meant
    )
