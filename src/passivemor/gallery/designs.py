"""A made-up extracted layout with transistors, in a deck that runs in ngspice."""

import os
import textwrap
from collections.abc import Iterator

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.atomic import replacing
from passivemor.formats.pieces import Pieces, decimals, integers, joined

STAGES = 4
"""The inverters of a wire."""
SEGMENTS = 40
"""The segments of wire after each."""
MOST_WIRES = 50_000
"""That is 24 million elements, in a gigabyte."""
WIRES_AT_ONCE = 1024
MODELS = """\
* Generic device cards. They are no foundry's.
.model nch nmos level=1 vto=0.45 kp=250u lambda=0.1 tox=4n cgso=0.3n cgdo=0.3n cbd=1f cbs=1f
.model pch pmos level=1 vto=-0.45 kp=100u lambda=0.1 tox=4n cgso=0.3n cgdo=0.3n cbd=2f cbs=2f
"""
BENCH = """\
Vdd vdd 0 1.8
Vup up 0 pulse(0 1.8 0.2n 50p 50p 1.95n 4n)
Vdown down 0 pulse(1.8 0 0.2n 50p 50p 1.95n 4n)
.tran 2p 2n
.meas tran rising trig v(up) val=0.9 rise=1 targ v(out0) val=0.9 rise=1
.meas tran falling trig v(down) val=0.9 fall=1 targ v(out1) val=0.9 fall=1
.end
"""

Name = tuple[Pieces | bytes, ...]


def statement(words: list[str]) -> bytes:
    return (textwrap.fill(" ".join(words), 100, subsequent_indent="+ ") + "\n").encode()


def node(wire: np.ndarray, stage: np.ndarray, point: np.ndarray | bytes) -> Name:
    """Such as w3_1_17: a point of the net that a wire's inverter drives."""
    return b"w", integers(wire), b"_", integers(stage), b"_", point if isinstance(point, bytes) else integers(point)


def combinations(*ranges: np.ndarray) -> list[np.ndarray]:
    """A column for each range, and a row for each way to take one number from each."""
    return [axis.ravel() for axis in np.meshgrid(*ranges, indexing="ij")]


def wire_lines(wires: np.ndarray, count: int, random: np.random.Generator) -> Iterator[Pieces]:
    """The lines of some of `count` wires that lie side by side."""

    def elements(letter: bytes, name: Name, first: Name, second: Name, nominal: float) -> Pieces:
        values = nominal * random.uniform(0.5, 1.5, len(name[1]))
        return joined(letter, *name, b" ", *first, b" ", *second, b" ", decimals(values, 4), b"\n")

    # The inverters, and their ties to the supplies.
    wire, stage = combinations(wires, np.arange(STAGES))
    gate = node(wire, stage, b"g")
    name_drain_gate = (*gate, b" ", *node(wire, stage, b"0"), b" ", *gate, b" ")
    p_source = node(wire, stage, b"p")
    n_source = node(wire, stage, b"n")
    yield joined(b"Mp", *name_drain_gate, *p_source, b" vdd pch w=4u l=0.18u\n")
    yield joined(b"Mn", *name_drain_gate, *n_source, b" vss nch w=2u l=0.18u\n")
    yield elements(b"R", p_source, p_source, (b"vdd",), 8.0)
    yield elements(b"R", n_source, n_source, (b"vss",), 8.0)

    # The vias to the pins and to the gates.
    end = str(SEGMENTS).encode()
    input_pin = (b"in", integers(wires))
    output_pin = (b"out", integers(wires))
    yield elements(b"R", input_pin, input_pin, node(wires, np.zeros_like(wires), b"g"), 20.0)
    yield elements(b"R", output_pin, node(wires, np.full_like(wires, STAGES - 1), end), output_pin, 20.0)
    wire, stage = combinations(wires, np.arange(1, STAGES))
    gate = node(wire, stage, b"g")
    yield elements(b"R", gate, node(wire, stage - 1, end), gate, 20.0)

    # The wires, and their coupling to the next.
    points = np.arange(1, SEGMENTS + 1)
    wire, stage, point = combinations(wires, np.arange(STAGES), points)
    here = node(wire, stage, point)
    yield elements(b"R", here, node(wire, stage, point - 1), here, 3.0)
    yield elements(b"C", here, here, (b"vss",), 0.3e-15)
    wire, stage, point = combinations(wires[wires < count - 1], np.arange(STAGES), points)
    if len(wire):
        here = node(wire, stage, point)
        yield elements(b"Cc", here, here, node(wire + 1, stage, point), 0.2e-15)


def write_bus(path: str | os.PathLike[str], wires: int) -> tuple[int, int]:
    """Write coupled wires with repeaters, whose neighbours switch against them. Return its elements and transistors."""
    if not 2 <= wires <= MOST_WIRES:
        raise InputError(f"the size is the number of wires, from 2 to {MOST_WIRES:,}, not {wires:,}")
    inputs = [f"in{wire}" for wire in range(wires)]
    outputs = [f"out{wire}" for wire in range(wires)]
    drivers = ["down" if wire % 2 else "up" for wire in range(wires)]
    random = np.random.default_rng(0)
    lines = 0
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(f"* Bus of {wires} wires with repeaters, from passivemor gallery\n{MODELS}".encode())
        file.write(statement([".subckt bus vdd vss", *inputs, *outputs]))
        for first in range(0, wires, WIRES_AT_ONCE):
            for block in wire_lines(np.arange(first, min(first + WIRES_AT_ONCE, wires)), wires, random):
                file.write(block.pool.data)
                lines += len(block)
        file.write(b".ends\n" + statement(["Xbus vdd 0", *drivers, *outputs, "bus"]))
        file.write(BENCH.encode())
    transistors = 2 * STAGES * wires
    return lines - transistors, transistors
