"""A gallery network as a SPICE deck, with whole blocks of lines formatted at once."""

import os
from typing import IO

import numpy as np

from passivemor.formats.atomic import replacing
from passivemor.gallery.networks import GROUND, BranchNetwork, ElementValues

BLOCK = 2**16
"""Lines that are formatted at once."""
BLANK = 0
"""A byte that stands for no character, so that lines of different lengths fit in one array."""


def write_deck(network: BranchNetwork, path: str | os.PathLike[str]) -> None:
    """Write the network, with its ports on a `.mor` line."""
    nodes = np.arange(network.nodes)
    coils = np.arange(network.coils.shape[1])
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(f"* {network.title}, from passivemor gallery\n".encode())
        file.write(f".mor {' '.join(f'n{node}' for node in network.ports)}\n".encode())
        write_elements(file, "R", ("n", network.wires[0]), ("n", network.wires[1]), network.ohms)
        write_elements(file, "C", ("n", nodes), ("n", np.full(network.nodes, GROUND)), network.farads)
        write_elements(file, "Rs", ("n", network.coils[0]), ("m", coils), network.coil_ohms)
        write_elements(file, "L", ("m", coils), ("n", network.coils[1]), network.henries)
        file.write(b".end\n")


def write_elements(
    file: IO[bytes], name: str, first: tuple[str, np.ndarray], second: tuple[str, np.ndarray], values: ElementValues
) -> None:
    """One line for each value. Each end is the letter of its nodes' names and their numbers."""
    for start in range(0, len(values.digits), BLOCK):
        block = slice(start, start + BLOCK)
        count = len(values.digits[block])
        columns = [letters(name, count), digits(np.arange(start, start + count))]
        for letter, numbers in (first, second):
            prefix = letters(f" {letter}", count).copy()
            prefix[numbers[block] == GROUND, 1:] = BLANK  # Ground is plain 0.
            columns += [prefix, digits(np.maximum(numbers[block], 0))]
        columns += [letters(" ", count), digits(values.digits[block]), letters(f"e{values.exponent}\n", count)]
        lines = np.hstack(columns)
        file.write(lines[lines != BLANK].tobytes())


def letters(text: str, count: int) -> np.ndarray:
    """The same characters in each of `count` rows."""
    return np.broadcast_to(np.frombuffer(text.encode(), dtype=np.uint8), (count, len(text)))


def digits(numbers: np.ndarray) -> np.ndarray:
    """Each number's decimal digits in a row, with blanks for leading zeros."""
    rest = numbers.astype(np.uint32)
    rows = np.empty((len(str(rest.max())), len(rest)), dtype=np.uint8)
    for place in range(1, len(rows) + 1):
        shown = (rest > 0) | (place == 1)
        rest, digit = np.divmod(rest, np.uint32(10))
        rows[-place] = np.where(shown, digit + ord("0"), BLANK)
    return rows.T
