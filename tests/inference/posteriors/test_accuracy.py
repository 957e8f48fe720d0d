"""Which numerical errors a summary may cut short, and how it rounds them."""

from lifebayes.inference.posteriors.accuracy import Inaccuracy, rounded_up


def test_an_error_that_reaches_the_printed_digits_is_not_negligible():
    assert not Inaccuracy("", relative=2e-5).is_negligible
    assert not Inaccuracy("", in_sds=2e-4).is_negligible


def test_an_error_is_rounded_up_and_never_claimed_to_be_below_rounding():
    errors = (2.1e-7, 3 * 1e-7, 1e-16, 0.0)
    assert [rounded_up(each) for each in errors] == ["3e-07", "3e-07", "1e-12", "1e-12"]
