"""Where a system's ports sit in the circuit that it came from."""

from dataclasses import dataclass

GROUND = "0"


@dataclass(frozen=True)
class Input:
    """The shape that some of a deck's sources share."""

    source: str
    """As the value of a SPICE source, such as `DC 0 PULSE(0 1 0 1e-10 1e-10 1e-09 3e-09)`."""
    gain: float
    """The port's input is the shape divided by this."""


@dataclass(frozen=True)
class Probe:
    """A value that a deck prints."""

    kind: str
    """`v` for a node's voltage, `i` for the current through a voltage source."""
    name: str
    gain: float
    """The port's output for each volt or ampere. It is 0 for a value that never moves, which has no port."""
    rest: float
    """The value at the DC operating point."""
    start: float
    """The value at the start of a transient."""


@dataclass(frozen=True)
class Deck:
    """What runs around the model of a whole deck. Its ports are the inputs, then the probes that have a gain."""

    title: str
    inputs: tuple[Input, ...]
    probes: tuple[Probe, ...]
    commands: tuple[str, ...]
    """The analyses, the output statements and their options."""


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
    deck: Deck | None = None
    """Set if the system stands for a whole deck with its sources. It then has no pins."""
