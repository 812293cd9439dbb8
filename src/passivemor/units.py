"""Numbers as engineers write them: 10 GHz, 2.2 pF, 1,024 states."""

import math

PREFIXES = {-18: "a", -15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """A value with an SI prefix, rounded to `digits` significant digits."""
    # Rounding comes first, as it may carry into the next prefix.
    rounded = float(f"{value:.{digits}g}")
    exponent = 0
    if rounded != 0 and math.isfinite(rounded):
        exponent = 3 * math.floor(math.log10(abs(rounded)) / 3)
    if exponent not in PREFIXES:
        exponent = 0
    mantissa = rounded / 10**exponent
    # With fewer than three digits, 200 would be written as 2e+02.
    return f"{mantissa:.{max(digits, 3)}g} {PREFIXES[exponent]}{unit}"


def counted(count: int, noun: str) -> str:
    """A number with its noun, such as "1 port" or "1,024 states"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
