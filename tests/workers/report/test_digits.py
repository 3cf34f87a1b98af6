import pytest

from kmrelay.report import digits
from kmrelay_protocol.result import Interval


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((0.000104, 0.000061, 0.00018), ("0.010%", "0.006 to 0.018")),
        ((0.999896, 0.99982, 0.999939), ("99.990%", "99.982 to 99.994")),
        ((0.4567, 0.4, 0.5111), ("45.7%", "40.0 to 51.1")),
        ((0.45, 0.4498, 0.4502), ("45.00%", "44.98 to 45.02")),
        ((0.3, None, None), ("30.0%", "")),
        ((None, None, None), ("–", "")),
    ],
)
def test_probability_keeps_two_digits_of_its_distance_from_certainty(values, expected):
    assert digits.probability(Interval(*values)) == expected


def test_interval_of_no_width_is_not_shown():
    assert digits.probability(Interval(1, 1, 1)) == ("100%", "")
    assert digits.probability(Interval(0, 0, 0)) == ("0%", "")


def test_limit_is_not_rounded_onto_no_effect():
    assert digits.ratio(Interval(0.8, 0.64, 0.9987)) == ("0.800", "0.640 to 0.999")
    assert digits.difference(Interval(0.02, -0.0002, 0.0402), 100) == ("2.00", "−0.02 to 4.02")


def test_ratios_far_from_one_keep_their_digits():
    assert digits.ratio(Interval(0.004, 0.00012, 1234.5)) == ("0.0040", "0.00012 to 1,234")
    assert digits.ratio(Interval(2, 1e-30, 1e30))[1] == "1.0e−30 to 1.0e+30"


@pytest.mark.parametrize(
    ("p", "text"), [(0, "< 0.001"), (0.00099, "< 0.001"), (0.0487, "0.049"), (0.234, "0.23"), (1, "> 0.99")]
)
def test_p_is_never_zero_or_one(p, text):
    assert digits.p_value(p) == text


def test_zero_has_no_sign():
    assert digits.fixed(-0.0001, 2) == "0.00"


def test_median_says_what_is_not_reached():
    assert digits.median(Interval(None, None, None)) == ("not reached", "")
    assert digits.median(Interval(1200, 900.5, None)) == ("1,200", "900.5 to not reached")
