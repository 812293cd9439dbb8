"""Eliminating all of a mesh's other nodes at once (Kron reduction), where no single one can go without fill."""

from collections.abc import Iterator

import numpy as np

from passivemor.parasitics.nets import Nets, Resistors
from passivemor.parasitics.network import NEW
from passivemor.parasitics.nodal import WIDTH, NodalSolver, total_conductance, weighted_incidence
from passivemor.parasitics.runs import places_in_runs

RESISTORS_PER_NODE = 25
"""About how many a plane needs for each kept node, once the weak ones are dropped."""
MOST_KEPT = 3000
"""Each kept node takes one solve."""


def is_worth_it(nets: Nets, resistor_counts: np.ndarray) -> np.ndarray:
    """For each net, whether its kept nodes are few enough to need less than half of the resistors that it has."""
    kept = nets.total(np.flatnonzero(nets.kept))
    expected = kept * np.minimum((kept - 1) / 2, RESISTORS_PER_NODE)
    return (2 * expected < resistor_counts) & (kept > 1) & (kept <= MOST_KEPT) & (not nets.is_timed)


def complement_of_kind(nets: Nets, resistors: Resistors, least: float) -> Iterator[Resistors]:
    """The Schur complement of resistors of one kind, a block of columns at a time, in all nets side by side."""
    kept = np.flatnonzero(nets.kept & (total_conductance(resistors, nets.nodes) > 0)).astype(np.int32)
    place = places_in_runs(nets.net[kept])
    first_of_net = np.arange(len(kept)) - place
    B = weighted_incidence(resistors, nets.nodes)
    rows = (B.T @ B).tocsr()[kept]
    solve_inner = NodalSolver(resistors, 0.0, nets.kept)
    diagonal = np.full(len(kept), np.inf)
    for start in range(0, place.max() + 1, WIDTH):
        # Drive WIDTH kept nodes of each net at 1 V in turn, and ground the rest: the currents are the next columns.
        driven = np.flatnonzero((start <= place) & (place < start + WIDTH))
        unit = np.zeros((len(kept), WIDTH))
        unit[driven, place[driven] - start] = 1
        voltages = -solve_inner(rows.T @ unit)
        voltages[kept] = unit
        currents = rows @ voltages
        diagonal[driven] = currents[driven, place[driven] - start]

        # Each conductance is taken from above the diagonal, where that is known at both of its ends.
        is_above = place[:, None] < start + np.arange(WIDTH)
        row, column = np.nonzero(is_above & (currents < 0))
        other = first_of_net[row] + start + column
        conductance = -currents[row, column]
        is_strong = conductance > least * np.minimum(diagonal[row], diagonal[other])
        kind = np.full(len(row), resistors.kind[0])
        origin = np.full(len(row), NEW, np.int32)
        yield Resistors(kept[row], kept[other], conductance[:, None], kind, origin).select(is_strong)


def schur_complement(nets: Nets, resistors: Resistors, least: float) -> Resistors:
    """The resistors among the kept nodes, without those that have under `least` of the conductance at both ends.

    Kinds meet only at kept nodes, so the complement is the sum of those of the kinds.
    """
    parts: list[Resistors] = []
    for kind in np.unique(resistors.kind):
        parts += complement_of_kind(nets, resistors.select(resistors.kind == kind), least)
    return Resistors.join(parts)
