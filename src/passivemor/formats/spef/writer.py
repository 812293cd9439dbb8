"""A SPEF file's own text, with new elements in some of its nets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from passivemor.formats.pieces import Pieces, decimals, integers, joined, stacked
from passivemor.formats.spef.design import SpefDesign, SpefElements

DIGITS = 12
"""Enough to write an element of the input again as it is."""
NETS_AT_ONCE = 1 << 17
"""Lines are made in blocks, as their columns take several times the memory of their text."""
LARGEST_PLAIN = 1e9
"""From here on a value gets an exponent. OpenSTA reads a number without one as an integer of 32 bits."""


class NewBodies(NamedTuple):
    """What changes in a file. An element's origin is the net that lists it."""

    is_changed: np.ndarray
    """For each net."""
    capacitors: SpefElements
    resistors: SpefElements
    is_left: np.ndarray
    """For each node. The *N records of the others go."""
    remark: str
    """A comment, which follows the first net that changes."""


def value_texts(values: np.ndarray) -> Pieces:
    is_large = abs(values) >= LARGEST_PLAIN
    if not is_large.any():
        return decimals(values, DIGITS)
    exponent = np.log10(np.where(is_large, abs(values), 1)).astype(int)
    return joined(decimals(values / 10.0**exponent, DIGITS), joined(b"e+", integers(exponent)).where(is_large))


def section(design: SpefDesign, keyword: bytes, elements: SpefElements, nets: np.ndarray) -> Pieces:
    """For each of some nets, the keyword and its elements' lines, or nothing. Both are in the order of the nets."""
    bounds = np.searchsorted(elements.origin, np.append(nets, nets[-1] + 1))
    rows = elements.select(np.arange(bounds[0], bounds[-1]))
    bounds -= bounds[0]
    serial = np.arange(len(rows)) - np.repeat(bounds[:-1], np.diff(bounds)) + 1
    heading = Pieces.repeated(keyword + b"\n", len(rows)).where(serial == 1)
    second = joined(design.spelled[rows.minus], b" ").where(rows.minus > 0)
    is_triplet = design.nets.has_triplets[rows.origin] | (rows.value != rows.value[:, :1]).any(axis=1)
    values = [value_texts(rows.value[:, 0])]
    for corner in rows.value.T[1:]:
        values.append(joined(b":", value_texts(corner)).where(is_triplet))
    sensitivity = design.sensitivities.names[rows.sensitivity].where(rows.sensitivity > 0)
    lines = joined(
        heading, integers(serial), b" ", design.spelled[rows.plus], b" ", second, *values, sensitivity, b"\n"
    )
    places = np.append(lines.starts, len(lines.pool))[bounds]
    return Pieces(lines.pool, places[:-1], places[1:])


def in_listed_order(elements: SpefElements, is_changed: np.ndarray) -> SpefElements:
    """Those of the changed nets, net by net, with the capacitors to ground first."""
    elements = elements.select(is_changed[elements.origin])
    return elements.select(np.lexsort((elements.minus, elements.plus, elements.minus > 0, elements.origin)))


def spef_text(design: SpefDesign, new: NewBodies) -> Iterator[bytes]:
    """The file in pieces."""
    capacitors = in_listed_order(new.capacitors, new.is_changed)
    resistors = in_listed_order(new.resistors, new.is_changed)
    records = design.subnodes.record[~new.is_left[design.subnodes.node]]
    text = np.frombuffer(design.text, np.uint8)
    changed = np.flatnonzero(new.is_changed)
    copied = 0
    # The first net is a block of its own, for the remark's sake.
    for nets in np.split(changed, range(1, len(changed), NETS_AT_ONCE)) if len(changed) else ():
        bodies = joined(section(design, b"*CAP", capacitors, nets), section(design, b"*RES", resistors, nets))
        first, stop = np.searchsorted(records[:, 0], [copied, design.nets.body[nets[-1], 1]])
        ranges = np.concatenate([design.nets.body[nets], records[first:stop]])
        order = np.argsort(ranges[:, 0])
        starts, stops = ranges[order].T
        replacements = stacked([bodies, Pieces.repeated(b"", stop - first)])[order]
        yield joined(Pieces(text, np.append(copied, stops[:-1]), starts), replacements).pool.tobytes()
        copied = int(stops[-1])
        if nets[0] == changed[0]:
            copied += len("*END")
            line_end = "" if design.text.startswith(b"\n", copied) else "\n"
            yield f"*END\n// {new.remark}{line_end}".encode()
    yield design.text[copied:]
