"""Numbers as SPICE writes them: 1e-9, 2.2uF, 1meg, 4k7. All but `parse_number` run inside kernels."""

import math

import numpy as np

from passivemor.compiled import Buffer
from passivemor.errors import InputError

POWERS_OF_TEN = np.array([float(f"1e{k}") for k in range(309)])
SCALES = np.zeros(256, np.int64)
"""The power of ten that each letter stands for."""
SCALES[list(b"tgxkmunpfa")] = [12, 9, 6, 3, -3, -6, -9, -12, -15, -18]
MANTISSA_LIMIT = 10**17
"""Further digits would overflow an int64, and are below a double's precision."""
LARGEST_POWER = 10**9
"""A written exponent stops growing here, so that it cannot overflow."""
MILLIMETRE_TENTHS_IN_INCH = 254
PLUS, MINUS, POINT, ZERO, NINE = b"+-.09"
A, D, E, G, I, L, M, R, X, Z = b"adegilmrxz"
LOWERCASE_BIT = 32
# Signs outside ASCII, as their bytes in UTF-8.
MICRO = 0xC2B5
MU = 0xCEBC
OMEGA = 0xCEA9
OHM = 0xE284A6

# Quirks: ways to write a line that simulators read differently. Each is a bit.
INDENTED = 1
SCALE_AS_POINT = 2  # 4k7
X_FOR_MEGA = 4
A_FOR_ATTO = 8


def scaled(digits: int, exponent: int) -> float:
    """digits·10^exponent: correctly rounded up to 15 digits and 10^±22, and otherwise within 2 ulp."""
    if digits == 0 or exponent < -400:
        return 0.0
    if exponent > 308:
        return math.inf
    if exponent >= 0:
        return float(digits) * float(POWERS_OF_TEN[exponent])
    # Small powers of ten are exact, and their reciprocals are not. So divide.
    if exponent < -308:
        return float(digits) / 1e100 / float(POWERS_OF_TEN[-exponent - 100])
    return float(digits) / float(POWERS_OF_TEN[-exponent])


def scan_mantissa(text: Buffer, at: int, stop: int) -> tuple[int, int, int, bool]:
    """Digits with at most one point: their end, their value as digits·10^exponent, and whether they have the point."""
    digits = 0
    exponent = 0
    has_point = False
    while at < stop:
        if text[at] == POINT and not has_point:
            has_point = True
        elif not ZERO <= text[at] <= NINE:
            break
        elif digits < MANTISSA_LIMIT:
            digits = digits * 10 + (text[at] - ZERO)
            if has_point:
                exponent -= 1
        elif not has_point:
            exponent += 1
        at += 1
    return at, digits, exponent, has_point


def scan_exponent(text: Buffer, at: int, stop: int) -> tuple[int, int]:
    """The end and the value of e-9, or of Fortran's d-9. The end is `at` if there is no such thing."""
    if at + 1 >= stop or text[at] | LOWERCASE_BIT not in (D, E):
        return at, 0
    first = at + 2 if text[at + 1] in (PLUS, MINUS) else at + 1
    end = first
    power = 0
    while end < stop and ZERO <= text[end] <= NINE:
        power = min(power * 10 + (text[end] - ZERO), LARGEST_POWER)
        end += 1
    if end == first:
        return at, 0
    return end, (-power if text[at + 1] == MINUS else power)


def scan_scale(text: Buffer, at: int, stop: int, amperes: bool) -> tuple[int, int, int]:
    """The end of a scale factor, and its value as factor·10^power. The end is `at` if there is none."""
    letter = text[at] | LOWERCASE_BIT
    if letter == M and at + 2 < stop:
        second = text[at + 1] | LOWERCASE_BIT
        third = text[at + 2] | LOWERCASE_BIT
        if second == E and third == G:
            return at + 3, 1, 6
        if second == I and third == L:
            return at + 3, MILLIMETRE_TENTHS_IN_INCH, -7
    if at + 1 < stop and (text[at] << 8) + text[at + 1] in (MICRO, MU):
        return at + 2, 1, -6
    # The R of 4R7 scales by 1.
    if letter == R or (SCALES[letter] != 0 and not (amperes and letter == A)):
        return at + 1, 1, int(SCALES[letter])
    return at, 1, 0


def is_unit(text: Buffer, at: int, stop: int) -> bool:
    """Whether the rest of a word is only letters, and maybe a sign for ohms."""
    while at < stop and A <= text[at] | LOWERCASE_BIT <= Z:
        at += 1
    if at + 2 == stop:
        return (text[at] << 8) + text[at + 1] == OMEGA
    if at + 3 == stop:
        return (text[at] << 16) + (text[at + 1] << 8) + text[at + 2] == OHM
    return at == stop


def scan_number(text: Buffer, at: int, stop: int, amperes: bool) -> float:
    """The value of text[at:stop], or NaN if that is no number. With `amperes`, A is a unit and not atto."""
    sign = -1.0 if text[at] == MINUS else 1.0
    first = at + 1 if text[at] in (PLUS, MINUS) else at
    mantissa_end, digits, exponent, has_point = scan_mantissa(text, first, stop)
    if mantissa_end == first or (has_point and mantissa_end == first + 1):
        return math.nan
    at, power = scan_exponent(text, mantissa_end, stop)
    exponent += power
    if at == stop:
        return sign * scaled(digits, exponent)

    is_integer = not has_point and at == mantissa_end
    end, factor, power = scan_scale(text, at, stop, amperes)
    exponent += power
    if is_integer and end > at:  # In 4k7 the scale factor stands for the decimal point.
        while end < stop and ZERO <= text[end] <= NINE and digits < MANTISSA_LIMIT:
            digits = digits * 10 + (text[end] - ZERO)
            exponent -= 1
            end += 1
    if not is_unit(text, end, stop):
        return math.nan
    return sign * factor * scaled(digits, exponent)


def number_quirk(text: Buffer, at: int, stop: int) -> int:
    """The quirk of a number that `scan_number` has read, or 0."""
    while at < stop and text[at] <= NINE:
        at += 1
    at = scan_exponent(text, at, stop)[0]
    if at == stop:
        return 0
    end = scan_scale(text, at, stop, False)[0]
    if end < stop and ZERO <= text[end] <= NINE:
        return SCALE_AS_POINT
    if text[at] | LOWERCASE_BIT == X:
        return X_FOR_MEGA
    return A_FOR_ATTO if text[at] | LOWERCASE_BIT == A else 0


def parse_number(text: str) -> float:
    """A number with an optional SPICE scale factor and unit. As in SPICE, m is milli and meg is mega."""
    word = text.strip().encode(errors="replace")
    value = scan_number(word, 0, len(word), False) if word else math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a number (write it like 2.5, 1e-9, 10k or 1meg)")
    return value
