"""A family of one's own may have a parameter with the name of a formula's intercept."""

import pytest
from pytest import approx

import lifebayes as lb

ROWS = {"t": [1.2, 2.0, 2.9, 2.2, 3.9, 5.1, 4.0, 7.7], "x": [0, 0, 0, 1, 1, 1, 2, 2]}


@pytest.mark.parametrize("sign", [1, -1])
def test_a_scale_or_rate_so_named_gives_way_to_the_log_of_the_time_scale(sign):
    class Named(lb.Family):
        parameters = ["shape", "Intercept"]

        def cumulative_hazard(self, t, shape, Intercept):
            return (t / Intercept**sign) ** shape

    own, built_in = (lb.fit("t ~ x", ROWS, dist=dist).params for dist in (Named, "weibull"))
    assert own.to_dict() == approx(built_in.to_dict())


def test_a_shape_so_named_is_refused():
    class Named(lb.Family):
        parameters = ["Intercept", "scale"]

        def cumulative_hazard(self, t, Intercept, scale):
            return (t / scale) ** Intercept

    with pytest.raises(lb.DataError, match="Rename that parameter"):
        lb.fit("t ~ x", ROWS, dist=Named)
