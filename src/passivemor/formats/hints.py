"""Parts of messages that help a user to a name."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the nearest names, if any are near."""
    spellings = {other.lower(): other for other in known}
    near = [spellings[match] for match in get_close_matches(name.lower(), spellings, 3, 0.5)]
    return f"; did you mean {' or '.join(near)}?" if near else ""


def listing(names: Sequence[str], most: int = 16) -> str:
    """The first few of some names."""
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
