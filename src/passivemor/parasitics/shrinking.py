"""Shrinking an RC network, in four steps."""

from passivemor.parasitics.job import Job
from passivemor.parasitics.network import RCNetwork, ShrunkNetwork
from passivemor.parasitics.partition import split_into_nets
from passivemor.parasitics.pooling.search import pool_capacitors
from passivemor.parasitics.reassembly import reassemble
from passivemor.parasitics.resistors.thinning import thin_resistors

__all__ = ["pool_capacitors", "reassemble", "shrink_network", "split_into_nets", "thin_resistors"]


def shrink_network(network: RCNetwork, job: Job) -> ShrunkNetwork:
    """Replace the network's elements by fewer, so that each net stays within the tolerance. Call it on rank 0."""
    split = split_into_nets(network, job)
    pooled = pool_capacitors(split, job)
    thinned = thin_resistors(split, pooled, job)
    return reassemble(split, pooled, thinned)
