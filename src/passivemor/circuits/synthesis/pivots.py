"""The scales of a network's inner nodes, which decide a simulator's accuracy and its order of elimination.

A node is scaled by a power of two, which changes no digit, to swing about as far as the pins do. A simulator's absolute
tolerances then mean for it what they mean for the rest of the circuit.

SPICE orders its matrix once, at DC, and takes any acceptable diagonal entry before one off the diagonal. If the inner
nodes offer none, it eliminates the pins first, which joins every state to every other. So a node's scale is raised
until its diagonal entry is acceptable when its turn comes.
"""

from typing import NamedTuple

import numpy as np

from passivemor.circuits.synthesis.realization import Realization
from passivemor.systems.balancing import power_of_two

WEAKEST = 1e-6
STRONGEST = 1e3
"""The range of a node's natural conductance, in siemens: far above GMIN, and short of what counts as a short."""
PIVOT_SHARE = 4e-3
"""SPICE accepts a pivot that is a thousandth of the largest entry in its column. This leaves a margin."""
LARGEST_ENTRY = 1e9
"""No node is raised until a conductance exceeds this, in siemens. In a ladder, each may need more than the next."""
LARGEST_GROWTH = 1e6
"""A small pivot adds much to the ports' entries, and a later one takes it away. That may cost this factor in digits."""
INDUCTOR_GAIN = 2e-3
"""The amperes that an inner inductor carries for each volt. At DC, gnucap takes an inductor for 10 µΩ, which a larger
gain would magnify."""


class NodeScales(NamedTuple):
    """What each inner node's row and column are multiplied by."""

    scales: np.ndarray
    unpivoted: int
    """How many nodes offer no pivot. SPICE eliminates them after the pins, as one dense block."""


def node_scales(network: Realization, slowest: float) -> NodeScales:
    """The scales for a network whose ports are in volts and amperes. `slowest` is the lowest rate that matters."""
    n = network.order
    admittances = own_admittances(network, slowest)
    drive = abs(network.conductance[:n, n:]).max(axis=1, initial=0)
    level = (drive**2 / admittances).max(initial=0)  # The size of the response, as its largest term shows it.
    natural = natural_scales(network, admittances, drive)
    scales = np.concatenate([natural, np.ones(network.ports)])
    unpivoted = 0
    # A pivot competes only with the nodes that come after it, so the last is scaled first.
    columns = columns_at_elimination(network)
    for node in reversed(range(n)):
        pivot = columns[node, node]
        rival = abs(columns[node + 1 :, node] * scales[node + 1 :]).max(initial=0)
        needed = PIVOT_SHARE * rival / pivot if pivot > 0 else np.inf
        added = abs(columns[n:, node]).max() * abs(columns[node, n:]).max()
        is_harmless = needed * rival <= LARGEST_ENTRY and added <= LARGEST_GROWTH * level * pivot
        if node in network.inductive or not is_harmless:
            unpivoted += 1
        elif needed > natural[node]:
            scales[node] = power_of_two(needed)
    return NodeScales(scales[:n], unpivoted)


def natural_scales(network: Realization, admittances: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """The scales at which each node's own admittance equals `drive`, its strongest coupling to a port."""
    levels = np.clip(drive**2 / admittances, WEAKEST, STRONGEST)
    scales = np.sqrt(levels / admittances)
    for coil in network.inductive:
        if drive[coil] * scales[coil] > INDUCTOR_GAIN:
            scales[coil] = max(INDUCTOR_GAIN / drive[coil], np.sqrt(1e-3 * WEAKEST / admittances[coil]))
    return power_of_two(scales)


def own_admittances(network: Realization, slowest: float) -> np.ndarray:
    """The size of each node's admittance where it matters: at its pole, or at the rate `slowest`."""
    n = network.order
    S = abs(network.conductance[:n, :n])
    capacitance = network.storage.copy()
    capacitance[list(network.inductive)] = 0
    stores = capacitance > 0

    # A state resonates with the states that it is coupled to, and is damped through the nodes that store nothing.
    root = np.sqrt(capacitance[stores])
    resonance = np.zeros(n)
    resonance[stores] = root * (S[np.ix_(stores, stores)] / root).max(axis=1, initial=0)
    damps = ~stores & (S.diagonal() > 0)
    damping = np.where(stores, (S[:, damps] ** 2 / S.diagonal()[damps]).sum(axis=1), 0.0)

    admittances = np.max([S.diagonal(), resonance, damping], axis=0) + slowest * capacitance
    largest = np.maximum(S, S.T).max(axis=1, initial=0)
    admittances = np.where(admittances > 0, admittances, largest)
    return np.where(admittances > 0, admittances, 1.0)


def columns_at_elimination(network: Realization) -> np.ndarray:
    """The lower triangle that Gaussian elimination at DC leaves: each column as it stands when its turn comes."""
    S = network.conductance.copy()
    for node in range(network.order):
        if S[node, node] > 0:
            below = node + 1 + np.flatnonzero(S[node + 1 :, node])
            right = node + 1 + np.flatnonzero(S[node, node + 1 :])
            S[np.ix_(below, right)] -= np.outer(S[below, node] / S[node, node], S[node, right])
    return S
