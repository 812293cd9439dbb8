"""Numbers as SPICE writes them: 1e-9, 2.2uF, 1meg, 4k7."""

import math

import numpy as np

from passivemor.compiled import Buffer
from passivemor.errors import InputError

POWERS_OF_TEN = np.array([float(f"1e{k}") for k in range(309)])
SCALES = np.zeros(256, np.int64)
SCALES[list(b"tgxkmunpfa")] = 12, 9, 6, 3, -3, -6, -9, -12, -15, -18
MOST_DIGITS = 10**17
PLUS, MINUS, POINT, ZERO, NINE = b"+-.09"
A, D, E, G, I, L, M, R, Z = b"adegilmrz"
LOWER = 32


def scaled(digits: int, exponent: int) -> float:
    """digits·10^exponent: correctly rounded up to 15 digits and 10^±22, and otherwise within 2 ulp."""
    if digits == 0 or exponent < -400:
        return 0.0
    if exponent > 308:
        return math.inf
    if exponent >= 0:
        return float(digits) * float(POWERS_OF_TEN[exponent])
    if exponent < -308:
        return float(digits) / 1e100 / float(POWERS_OF_TEN[-exponent - 100])
    return float(digits) / float(POWERS_OF_TEN[-exponent])


def scan_number(text: Buffer, at: int, stop: int, amperes: bool) -> float:
    """The value of text[at:stop], or NaN if that is no number. With `amperes`, A is a unit and not atto."""
    sign = -1.0 if text[at] == MINUS else 1.0
    if text[at] == MINUS or text[at] == PLUS:
        at += 1
    digits, exponent, seen, fraction = 0, 0, False, 0
    while at < stop:
        if ZERO <= text[at] <= NINE:
            seen = True
            if digits < MOST_DIGITS:
                digits = digits * 10 + (text[at] - ZERO)
                exponent -= fraction
            else:
                exponent += 1 - fraction
        elif text[at] == POINT and fraction == 0:
            fraction = 1
        else:
            break
        at += 1
    if not seen:
        return math.nan
    if at + 1 < stop and (text[at] | LOWER == E or text[at] | LOWER == D):
        first = at + 2 if text[at + 1] == MINUS or text[at + 1] == PLUS else at + 1
        end, power = first, 0
        while end < stop and ZERO <= text[end] <= NINE:
            power = min(power * 10 + (text[end] - ZERO), 1_000_000_000)
            end += 1
        if end > first:
            exponent += -power if text[at + 1] == MINUS else power
            at, fraction = end, 1
    if at < stop:
        letter, after = text[at] | LOWER, at
        second, third = (text[at + 1] | LOWER, text[at + 2] | LOWER) if at + 2 < stop else (0, 0)
        if letter == M and second == E and third == G:
            exponent, after = exponent + 6, at + 3
        elif letter == M and second == I and third == L:
            sign, exponent, after = sign * 254, exponent - 7, at + 3
        elif at + 1 < stop and (text[at] << 8) + text[at + 1] in (0xC2B5, 0xCEBC):  # Micro and mu.
            exponent, after = exponent - 6, at + 2
        elif letter == R or (SCALES[letter] != 0 and not (amperes and letter == A)):
            exponent, after = exponent + int(SCALES[letter]), at + 1
        # In 4k7 the scale factor stands for the decimal point.
        while after > at and fraction == 0 and after < stop and ZERO <= text[after] <= NINE and digits < MOST_DIGITS:
            digits, exponent, after = digits * 10 + (text[after] - ZERO), exponent - 1, after + 1
        at = after
    while at < stop:
        if A <= text[at] | LOWER <= Z:
            at += 1
        elif at + 2 == stop and text[at] == 0xCE and text[at + 1] == 0xA9:  # Omega.
            at += 2
        elif at + 3 == stop and text[at] == 0xE2 and text[at + 1] == 0x84 and text[at + 2] == 0xA6:  # The ohm sign.
            at += 3
        else:
            return math.nan
    return sign * scaled(digits, exponent)


def parse_number(text: str) -> float:
    """A number with an optional SPICE scale factor and unit. As in SPICE, m is milli and meg is mega."""
    word = text.strip().encode(errors="replace")
    value = scan_number(word, 0, len(word), False) if word else math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a number (write it like 2.5, 1e-9, 10k or 1meg)")
    return value
