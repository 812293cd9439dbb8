"""The nets, renumbered so that each one's nodes, resistors and capacitor ends stand side by side in their arrays.

The order follows from values and structure, never from names or lines. So equal nets shrink equally.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from passivemor.parasitics.check.crosstalk import PIN_RESISTANCE
from passivemor.parasitics.colours import combined
from passivemor.parasitics.nets import Resistors
from passivemor.parasitics.network import Capacitors, Passives
from passivemor.parasitics.runs import offsets, opens_run, order_by, packed, run_starts
from passivemor.parasitics.traversal import components, depth_first


@dataclass(frozen=True)
class NodeTable:
    """One row for each node."""

    original: np.ndarray
    """Its number in the network."""
    colour: np.ndarray
    """A hash of the values and the structure around it. Nodes that nothing tells apart have one colour."""
    terminal: np.ndarray
    """Whether it must stay."""
    driver: np.ndarray
    """Whether it is the pin that drives its net, for a static timer."""
    frozen: np.ndarray
    """Whether its net is to be left as it is."""
    source: np.ndarray
    """The largest conductance through which it may be driven."""
    is_seam: np.ndarray
    is_copy: np.ndarray
    """Whether it stands for ground, a hub or a node on a mirror axis, which several nets may touch."""

    def select(self, chosen: np.ndarray) -> "NodeTable":
        return NodeTable(*(getattr(self, column.name)[chosen] for column in fields(self)))


def choose_roots(nodes: NodeTable, net: np.ndarray) -> np.ndarray:
    """Each net's root, in an array that is indexed by `net`, which is the net's lowest node."""
    is_pin = nodes.source == 1 / PIN_RESISTANCE  # Exactly that value was assigned.
    claim = np.ones(len(net), np.int64)
    for rank, candidates in enumerate((nodes.terminal, is_pin, nodes.is_copy, nodes.driver), start=2):
        claim[candidates] = rank  # The later in this list, the better the claim.
    claim[nodes.original == 0] = 0  # Ground is never a root.
    # The highest colour breaks a tie. Colours have 62 bits, and a packed key takes 31.
    score = packed(claim, nodes.colour >> 31)
    best = np.zeros(len(net), np.int64)
    np.maximum.at(best, net, score)
    winners = np.flatnonzero(score == best[net])
    root = np.zeros(len(net), np.int32)
    np.maximum.at(root, net[winners], winners.astype(np.int32))
    return root


class NetLayout:
    """Nets of positive resistors and capacitors. Net 0 is ground alone.

    Each net starts with its root, and goes on depth first. The capacitors are sorted into *pairs*: those of one kind
    between the same two nets. Capacitor k has the *ends* 2k, on its near side, and 2k + 1, on its far side.
    """

    def __init__(
        self, resistors: Passives, capacitors: Capacitors, nodes: NodeTable, is_timed: bool, work: int
    ) -> None:
        self.is_timed = is_timed
        self.work = work
        """The size of the whole job, by which kernels decide whether to compile."""
        number = self._number_nodes(resistors, nodes)
        self._sort_resistors(resistors.on_nodes(number))
        self._pair_capacitors(*self._oriented(capacitors.on_nodes(number)))
        self._list_ends()

    def __len__(self) -> int:
        return len(self.start) - 1

    def _number_nodes(self, resistors: Passives, nodes: NodeTable) -> np.ndarray:
        count = len(nodes.colour)
        label = components(count, resistors.plus, resistors.minus, self.work)
        heads = np.flatnonzero(label == np.arange(count))
        # Nets of like size share a batch, as the largest sets the number of Lanczos steps.
        size_class = np.log2(np.bincount(label, nodes.terminal)[heads] + 1).astype(np.int8)
        size_class[0] = -1
        net_colour = combined(label, nodes.colour, count)[heads]
        by_colour = np.lexsort((net_colour, size_class))
        heads = heads[by_colour]
        self.twin_class = np.cumsum(opens_run(net_colour[by_colour]), dtype=np.int32)
        """For each net, a number that equal nets share."""

        order = depth_first(count, resistors.plus, resistors.minus, choose_roots(nodes, label)[heads], self.work)
        self.start = offsets(np.bincount(label)[heads])
        self.net = np.repeat(np.arange(len(heads), dtype=np.int32), np.diff(self.start))
        terminal = nodes.terminal[order]
        terminal[self.start[:-1]] = True
        self.nodes = replace(nodes.select(order), terminal=terminal)
        number = np.empty(count, np.int32)
        number[order] = np.arange(count)
        return number

    def _sort_resistors(self, resistors: Passives) -> None:
        later = np.maximum(resistors.plus, resistors.minus)
        earlier = np.minimum(resistors.plus, resistors.minus)
        order = order_by(packed(later, earlier), resistors.kind, *resistors.value.T)
        conductance = 1 / resistors.value[order]
        self.resistors = Resistors(
            later[order], earlier[order], conductance, resistors.kind[order], resistors.origin[order]
        )
        self.first_resistor = offsets(np.bincount(self.net[later], minlength=len(self)))

    def _oriented(self, capacitors: Capacitors) -> tuple[Capacitors, np.ndarray]:
        """With the near side as the plus end; and for each, whether it joins a node to its image in a twin net.

        The near side is the larger net. Between twins it is the end that comes later in its net, so that a capacitor
        and its mirror image lie in two pairs that are mirror images too.
        """
        place = packed(self.twin_class[self.net], np.arange(len(self.net)) - self.start[self.net])
        lead = place[capacitors.plus] - place[capacitors.minus]
        is_own_image = lead == 0
        is_turned = np.where(is_own_image, capacitors.plus < capacitors.minus, lead < 0)
        return capacitors.turned(is_turned), is_own_image

    def _pair_capacitors(self, capacitors: Capacitors, is_own_image: np.ndarray) -> None:
        traits = np.packbits(np.column_stack([capacitors.listed, is_own_image]), axis=1).ravel()
        group = packed(capacitors.kind, traits)
        order = order_by(packed(self.net[capacitors.minus], capacitors.plus), capacitors.minus, *capacitors.value.T)
        order = order[np.argsort(group[order], kind="stable")]
        self.capacitors = capacitors.select(order)
        self.end_node = np.column_stack([self.capacitors.plus, self.capacitors.minus]).ravel()
        nets = self.net[self.end_node].reshape(-1, 2)
        self.pair_start = run_starts(group[order], *nets.T)
        self.pair_nets = nets[self.pair_start[:-1]]

    def _list_ends(self) -> None:
        end_net = self.net[self.end_node]
        self.ends = np.argsort(end_net, kind="stable").astype(np.int32)
        """All ends, in the order of their nets."""
        self.first_end = offsets(np.bincount(end_net, minlength=len(self)))
