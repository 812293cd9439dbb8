"""SPEF lists a coupling capacitor under both of its nets, or under one. The network has it once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from passivemor.formats.spef.design import SpefElements
from passivemor.parasitics.runs import packed, sums

SAME_VALUE = 1e-6
"""Two nets list the same coupling if their values agree this closely."""


class DistinctCapacitors(NamedTuple):
    capacitors: SpefElements
    """Each once, with its place among them as its origin."""
    listed: np.ndarray
    """For each of them, whether the net at its plus end lists it, and the net at its minus end."""
    is_fixed: np.ndarray
    """For each of the file's lines, whether it must stay as it is."""


def distinct_capacitors(lines: SpefElements, owner: np.ndarray, is_copied: np.ndarray) -> DistinctCapacitors:
    """Join the lines that have the same ends and sensitivities.

    Those lines stay that touch a copied net, that two nets list with different values or sensitivities, or that do not
    lead out of the net that lists them: timers differ in what they make of these.
    """
    ends = np.column_stack([np.maximum(lines.plus, lines.minus), np.minimum(lines.plus, lines.minus)])
    _, first, pair = np.unique(packed(ends[:, 0], ends[:, 1]), return_index=True, return_inverse=True)
    is_own_end = owner[ends] == lines.origin[:, None]
    is_odd = (is_own_end[:, 0] == is_own_end[:, 1]) & lines.value.any(axis=1)
    is_odd |= lines.sensitivity != lines.sensitivity[first[pair]]
    is_in_copied_net = is_copied[owner] & (owner >= 0)
    is_odd |= is_copied[lines.origin] | is_in_copied_net[ends].any(axis=1)

    def listed_at(side: int) -> np.ndarray:
        is_own = is_own_end[:, side]
        return sums(pair[is_own], lines.value[is_own], len(first))

    at_plus = listed_at(0)
    at_minus = listed_at(1)
    listed = np.column_stack([at_plus.any(axis=1), at_minus.any(axis=1)])
    disagrees = listed.all(axis=1) & ~np.isclose(at_plus, at_minus, SAME_VALUE, 0).all(axis=1)
    is_fixed = (np.bincount(pair, is_odd, len(first)) > 0) | disagrees

    value = np.where(listed[:, :1], at_plus, at_minus)[~is_fixed]
    first = first[~is_fixed]
    origin = np.arange(len(first), dtype=np.int32)
    capacitors = SpefElements(ends[first, 0], ends[first, 1], value, origin, lines.sensitivity[first])
    return DistinctCapacitors(capacitors, listed[~is_fixed], is_fixed[pair])


def as_listed(capacitors: SpefElements, listed: np.ndarray) -> list[SpefElements]:
    """Each capacitor once for each net that lists it, with that net's node first."""
    turned = replace(capacitors, plus=capacitors.minus, minus=capacitors.plus)
    return [capacitors.select(listed[:, 0]), turned.select(listed[:, 1])]
