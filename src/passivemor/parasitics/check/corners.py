"""The corners in which the nets are checked: those of the file, and those in which the kinds are scaled."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from passivemor.parasitics.nets import Nets, Resistors
from passivemor.parasitics.runs import packed, places_in_runs

LARGEST_SCALE = 2.0
"""A kind may be scaled by up to this factor or its inverse. Metal changes by about 1.4 between 25 and 125 °C, and
by 1.3 between process corners. Some limit is needed, as a net that is slow enough needs all its capacitors."""


def in_corner(nets: Nets, corner: int) -> Nets:
    """With only one of the file's corners."""
    pools = nets.pools
    return replace(
        nets,
        resistors=nets.resistors.in_corner(corner),
        ends=nets.ends._replace(capacitance=nets.ends.capacitance[:, [corner]]),
        pools=pools._replace(capacitance=pools.capacitance[:, [corner]], whole_gain=pools.whole_gain[:, [corner]]),
    )


def can_be_scaled(nets: Nets) -> np.ndarray:
    """For each net, whether it has an element of any kind but 0."""
    has_kinds = np.zeros(len(nets), bool)
    has_kinds[nets.net[nets.resistors.first[nets.resistors.kind > 0]]] = True
    has_kinds[nets.pools.net[nets.pools.kind > 0]] = True
    return has_kinds


class KindCodes:
    """Numbers the kinds within each net from 1, those of resistors and those of capacitors. Kind 0 gets 0."""

    def __init__(self, nets: Nets) -> None:
        self.nets = nets
        keys = np.unique(np.concatenate([self._resistor_keys(nets.resistors), self._pool_keys()]))
        self.keys = keys[keys & 0xFFFFFFFF > 1]
        self.codes = places_in_runs(self.keys >> 32) + 1
        self.count = np.bincount(self.keys >> 32, minlength=len(nets))
        """For each net, how many of its kinds can be scaled."""

    def _resistor_keys(self, resistors: Resistors) -> np.ndarray:
        return packed(self.nets.net[resistors.first], 2 * resistors.kind)

    def _pool_keys(self) -> np.ndarray:
        return packed(self.nets.pools.net, 2 * self.nets.pools.kind + 1)

    def scaled(self, written: Resistors, scale_of_code: np.ndarray) -> tuple[Nets, Resistors]:
        """The nets and the written resistors, with each kind's ohms or farads scaled."""

        def scales(keys: np.ndarray, kind: np.ndarray) -> np.ndarray:
            code = np.zeros(len(keys), int)
            code[kind > 0] = self.codes[np.searchsorted(self.keys, keys[kind > 0])]
            return scale_of_code[code, None]

        def scaled_resistors(resistors: Resistors) -> Resistors:
            scale = scales(self._resistor_keys(resistors), resistors.kind)
            return resistors._replace(conductance=resistors.conductance / scale)

        nets = self.nets
        pool_scale = scales(self._pool_keys(), nets.pools.kind)
        # A neighbour's capacitance is taken to scale with the coupling to it.
        pools = nets.pools._replace(
            capacitance=nets.pools.capacitance * pool_scale, whole_gain=nets.pools.whole_gain / pool_scale
        )
        ends = nets.ends._replace(capacitance=nets.ends.capacitance * pool_scale[nets.ends.pool])
        return replace(nets, resistors=scaled_resistors(nets.resistors), ends=ends, pools=pools), scaled_resistors(
            written
        )


def scalings(count: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Scales for the codes, each with the nets that need them, given each net's number of codes.

    First all kinds are raised, which makes a net slowest. Then the bits of the codes say which are raised and which
    are lowered. That sets each two kinds against each other both ways, in a logarithmic number of corners.
    """
    code = np.arange(count.max() + 1)

    def scale_of_code(is_raised: np.ndarray) -> np.ndarray:
        scale = np.where(is_raised, LARGEST_SCALE, 1 / LARGEST_SCALE)
        scale[0] = 1
        return scale

    yield scale_of_code(code > 0), count > 0
    yield scale_of_code(code < 0), count > 0
    for bit in range(int(count.max() - 1).bit_length()):
        is_set = (code - 1) >> bit & 1 == 1
        yield scale_of_code(is_set), count > 1 << bit
        yield scale_of_code(~is_set), count > 1 << bit


def corners(nets: Nets, written: Resistors) -> Iterator[tuple[Nets, Resistors, np.ndarray]]:
    """The nets and the written resistors with one column of values at a time, and which nets are to be checked so."""
    columns = written.conductance.shape[1]
    has_kinds = can_be_scaled(nets).any()
    for column in range(columns):
        nominal = nets if columns == 1 else in_corner(nets, column)
        yield nominal, written.in_corner(column), np.ones(len(nets), bool)
        if has_kinds:
            codes = KindCodes(nominal)
            for scale_of_code, chosen in scalings(codes.count):
                yield *codes.scaled(written.in_corner(column), scale_of_code), chosen
