"""Parts of messages that help a user to a name."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

LIKENESS_OF_A_SLIP = 0.75
"""How like a known name another must be to count as misspelled: one wrong letter in four."""
NAMES_OFFERED = 3
LEAST_LIKENESS = 0.5
"""Below difflib's default, as nodes' names are short: n1 and n2 are only this alike."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the nearest names, if any are near."""
    spellings = {other.lower(): other for other in known}
    matches = get_close_matches(name.lower(), spellings, NAMES_OFFERED, LEAST_LIKENESS)
    if not matches:
        return ""
    return f"; did you mean {' or '.join(spellings[match] for match in matches)}?"


def listing(names: Sequence[str], most: int = 16) -> str:
    """The first few of some names."""
    shown = ", ".join(names[:most])
    return f"{shown}, ..." if len(names) > most else shown
