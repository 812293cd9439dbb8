"""Where a system's ports sit in the circuit that it came from."""

from dataclasses import dataclass

GROUND = "0"


@dataclass(frozen=True)
class Terminals:
    """What a writer needs to put a model in the place of the original."""

    name: str
    """The subcircuit's name."""
    pins: tuple[str, ...]
    """Every pin, in the original's order and spelling."""
    pairs: tuple[tuple[str, str], ...]
    """The plus and the minus pin of each port. The minus pin may be `GROUND`."""
    ties: tuple[tuple[str, str], ...] = ()
    """(pin, other): an ideal short joins a pin that has no port to another pin, or to `GROUND`."""
    elements: int | None = None
    """How many elements the original has."""
