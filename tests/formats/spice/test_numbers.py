import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from passivemor import InputError
from passivemor.formats.spice.numbers import parse_number

SPELLINGS = {
    "10": 10, "-.5": -0.5, "+2.": 2, "1E3": 1e3, "1d-3": 1e-3, "2.2uF": 2.2e-6, "1MEG": 1e6, "1M": 1e-3, "3x": 3e6,
    "1megohm": 1e6, "2mil": 50.8e-6, "1.0E-4N": 1e-13, "500F": 5e-13, "7aF": 7e-18, "4k7": 4.7e3, "0R33": 0.33,
    "2meg2": 2.2e6, "10Ohm": 10, "10g": 1e10, "1t": 1e12, "3µ": 3e-6, "3μH": 3e-6, "1k\u03a9": 1e3, "5\u2126": 5,
    "0" * 30 + "1": 1, "0." + "0" * 30 + "1": 1e-31, "1" + "0" * 30: 1e30, "1e-999": 0,
}  # fmt: skip


@pytest.mark.parametrize("text", SPELLINGS)
def test_spellings(text):
    assert parse_number(text) == pytest.approx(SPELLINGS[text], rel=4e-16, abs=0)


@pytest.mark.parametrize("text", ["", ".", "-", "k", "nan", "inf", "1e999", "1,5", "1.2.3", "1e+", "1.5k7", "5%", "3æ"])
def test_what_is_no_number(text):
    with pytest.raises(InputError, match="not a number"):
        parse_number(text)


@settings(max_examples=500)
@given(st.floats(allow_nan=False, min_value=-1e308, max_value=1e308))
def test_any_float_is_read_within_two_ulp(value):
    assert abs(parse_number(repr(value)) - value) <= 2 * math.ulp(value)


@settings(max_examples=300)
@given(st.integers(0, 10**15 - 1), st.integers(-22, 22))
def test_ordinary_numbers_are_correctly_rounded(digits, exponent):
    assert parse_number(f"{digits}e{exponent}") == float(f"{digits}e{exponent}")
