"""What pooling needs to know of the original nets: distances, delays, and how much a neighbour feels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from passivemor.parasitics.batches import Pooling, in_batches
from passivemor.parasitics.check.crosstalk import Gains, whole_gains
from passivemor.parasitics.distances import DIMENSIONS, coordinates
from passivemor.parasitics.job import Job
from passivemor.parasitics.nets import Nets
from passivemor.parasitics.network import typical
from passivemor.parasitics.nodal import NodalSolver
from passivemor.parasitics.numbering import NetLayout


class NetSurvey(NamedTuple):
    position: np.ndarray
    """Each node's coordinates."""
    off_centre: np.ndarray
    """Each node's resistance to the centroid of its net's capacitance."""
    slowest: np.ndarray
    """Each net's longest Elmore delay from its root."""


def surveyed(nets: Nets) -> NetSurvey:
    solve = NodalSolver(nets.resistors, 0.0, nets.root)
    capacitance = np.bincount(nets.ends.node, typical(nets.ends.capacitance), nets.nodes)
    position = coordinates(nets, solve)
    total = np.add.reduceat(capacitance, nets.start[:-1])[nets.net]
    weight = np.divide(capacitance, total, out=np.zeros(nets.nodes), where=total > 0).astype(np.float32)
    offset = position - np.add.reduceat(weight[:, None] * position, nets.start[:-1])[nets.net]
    return NetSurvey(position, np.einsum("ij,ij->i", offset, offset, dtype=float), nets.largest(solve(capacitance)))


def unpooled(layout: NetLayout) -> Pooling:
    """Each capacitor on its own nodes. The local gains are 0 until the nets are surveyed."""
    capacitance = layout.capacitors.value
    coupling = np.add.reduceat(capacitance, layout.pair_start[:-1])
    gains = Gains(whole_gains(layout.pair_nets, coupling, len(layout)), np.zeros(layout.pair_nets.size))
    return Pooling(np.arange(len(capacitance), dtype=np.int32), layout.end_node.copy(), gains)


def survey_nets(layout: NetLayout, pooling: Pooling, job: Job) -> NetSurvey:
    """Survey all nets, and fill in the pooling's local gains."""
    nodes = len(layout.net)
    survey = NetSurvey(np.zeros((nodes, DIMENSIONS), np.float32), np.zeros(nodes), np.zeros(len(layout)))
    has_resistors = np.diff(layout.first_resistor) > 0
    for batch, found in in_batches(
        layout, pooling, has_resistors, lambda batch: partial(surveyed, batch.nets), job, "measuring"
    ):
        survey.position[batch.nodes] = found.position
        survey.off_centre[batch.nodes] = found.off_centre
        survey.slowest[batch.chosen] = found.slowest

    at_other_end = survey.off_centre[layout.end_node].reshape(-1, 2)[:, ::-1]
    ohms = np.maximum.reduceat(at_other_end, layout.pair_start[:-1]).ravel()
    pooling.gains.local[:] = np.where(typical(pooling.gains.whole) > 0, job.band.top * ohms, 0.0)
    return survey
