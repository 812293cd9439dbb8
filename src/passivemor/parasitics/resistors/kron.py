"""Eliminating all of a mesh's other nodes at once (Kron reduction), where no single one can go without fill."""

import numpy as np

from passivemor.parasitics.nets import Nets, Resistors, offsets
from passivemor.parasitics.network import NEW
from passivemor.parasitics.nodal import WIDTH, NodalSolver, laplacian

RESISTORS_PER_NODE = 25
"""About how many a plane needs for each kept node, once the weak ones are dropped."""
MOST_KEPT = 3000


def is_worth_it(nets: Nets, count: np.ndarray) -> np.ndarray:
    """For each net, whether its kept nodes are few enough to need less than half of its `count` of resistors."""
    kept = nets.total(np.flatnonzero(nets.kept))
    expected = kept * np.minimum((kept - 1) / 2, RESISTORS_PER_NODE)
    return (2 * expected < count) & (kept > 1) & (kept <= MOST_KEPT) & (nets.one_driver is None)


def schur_complement(nets: Nets, resistors: Resistors, least: float) -> Resistors:
    """The resistors among the kept nodes, without those that have under `least` of the conductance at either end."""
    kept = np.flatnonzero(nets.kept).astype(np.int32)
    first = offsets(nets.total(kept))[nets.net[kept]]
    place, rows = np.arange(len(kept)) - first, laplacian(resistors, 0, len(nets.net))[kept]
    solve, total, found = NodalSolver(resistors, 0, 0.0, nets.kept), np.full(len(kept), np.inf), []
    for start in range(0, place.max() + 1, WIDTH):
        driven = np.flatnonzero((start <= place) & (place < start + WIDTH))
        unit = np.zeros((len(kept), WIDTH))
        unit[driven, place[driven] - start] = 1
        voltages = -solve(rows.T @ unit)
        voltages[kept] = unit
        g = -(rows @ voltages)
        total[driven] = -g[driven, place[driven] - start]
        a, column = np.nonzero((place[:, None] < start + np.arange(WIDTH)) & (g > 0))
        b, g = first[a] + start + column, g[a, column]
        strong = g > least * np.minimum(total[a], total[b])
        found.append((kept[a[strong]], kept[b[strong]], g[strong, None], np.full(strong.sum(), NEW, np.int32)))
    return Resistors(*map(np.concatenate, zip(*found, strict=True)))
