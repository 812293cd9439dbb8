"""A sparse system made ready for the solvers: divided among the ranks, ordered and scaled."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from passivemor.engines import structure
from passivemor.engines.partitioning import partition
from passivemor.engines.shared_system import SharedSystem
from passivemor.engines.signature import find_signature, ports_are_reciprocal
from passivemor.errors import InputError
from passivemor.ranks.matrix import DistributedMatrix, with_values
from passivemor.ranks.ownership import Ownership
from passivemor.ranks.routing import Routing
from passivemor.systems.balancing import power_of_two
from passivemor.systems.descriptor import Matrix
from passivemor.systems.rows import SystemRows

WIDEST_BAND = 12
"""Up to this distance of the entries from the diagonal, LAPACK's banded solver beats the sparse ones."""
SPREADING_SWEEPS = 3
"""A state without a diagonal entry gets its unit from its neighbours, which are at most so many steps away."""
BALANCING_SWEEPS = 4
"""Each takes the square root of what is left of the imbalance, and the units are rounded to powers of two anyway."""


@dataclass(frozen=True)
class Layout:
    """This rank's rows of the system in the solvers' states z, where x[ordering] = units·z.

    The change is a congruence by a permutation and powers of two, so it is exact and keeps the form.
    """

    ownership: Ownership
    E: Matrix
    A: Matrix
    B: Matrix
    Ct: Matrix
    D: np.ndarray
    signs: np.ndarray | None
    """The diagonal of a signature J that makes JE and JA symmetric, if there is one."""
    reciprocal: bool
    """Whether each column of JCᵀ is also ± that of B."""
    entries: int
    """Of E and A, on all ranks together."""
    fill: float
    """An estimate of the entries in one triangular factor."""
    banded: bool
    """Whether each rank's rows can be put in a narrow band. On one rank they have been."""
    units: np.ndarray
    ordering: np.ndarray | None
    """The caller's index of each row, or None if the rows are as the caller has them."""
    routing: Routing | None
    """The way from the caller's rows to these, or None likewise."""

    @classmethod
    def of(cls, shared: SharedSystem, frequency: float) -> "Layout":
        """The system on equal shares of the ranks, scaled for frequencies around `frequency` (rad/s). Collective."""
        communicator = shared.communicator
        rows = shared.local
        assert rows is not None
        sizes = entry_sizes(rows, frequency)
        require_no_empty_row(sizes)

        routing = routing_to_partition(sizes) if communicator.size > 1 else None
        if routing:
            rows = permuted(rows, routing)
            sizes = entry_sizes(rows, frequency)
        places = shared.ownership.own_indices()
        if routing:
            places = routing.forward(places)
        units = state_units(sizes)
        E = congruent(DistributedMatrix(rows.E, rows.ownership), units)
        A = congruent(DistributedMatrix(rows.A, rows.ownership), units)
        signs = find_signature(E, A, frequency, places)
        pattern = PatternAnalysis.of(sizes, symmetric=signs is not None)
        rows = SystemRows(rows.ownership, E.rows, A.rows, scaled_rows(rows.B, units), scaled_rows(rows.Ct, units))
        del sizes, E, A
        if communicator.size == 1 and pattern.narrow_ordering is not None:
            places = pattern.narrow_ordering
            routing = Routing(communicator, np.zeros(len(places), np.int8), order=places)
            rows = permuted(rows, routing)
            units = routing.forward(units)
            signs = None if signs is None else routing.forward(signs)

        B = sparse.csc_array(rows.B)
        Ct = sparse.csc_array(rows.Ct)
        return cls(
            ownership=rows.ownership,
            E=rows.E,
            A=rows.A,
            B=B,
            Ct=Ct,
            D=shared.D,
            signs=signs,
            reciprocal=signs is not None and ports_are_reciprocal(B, Ct, signs, communicator),
            entries=communicator.total(rows.E.nnz + rows.A.nnz),
            fill=pattern.fill,
            banded=pattern.narrow_ordering is not None,
            units=units,
            ordering=places if routing else None,
            routing=routing,
        )

    @property
    def order(self) -> int:
        """The number of states on all ranks together."""
        return self.ownership.total

    @property
    def rows(self) -> range:
        """This rank's states."""
        return self.ownership.own

    def shifted(self, point: complex) -> Matrix:
        """This rank's rows of point·E − A: real if the point is."""
        return (point if point.imag else point.real) * self.E - self.A

    def to_caller(self, block: np.ndarray) -> np.ndarray:
        """This rank's rows of a block of states in the caller's order and units. Collective."""
        block = (block.T * self.units).T
        return self.routing.backward(block) if self.routing else block

    def from_caller(self, block: np.ndarray) -> np.ndarray:
        """The inverse of `to_caller`. Collective."""
        if self.routing:
            block = self.routing.forward(block)
        return np.asfortranarray((block.T / self.units).T)


@dataclass(frozen=True)
class PatternAnalysis:
    """What the ranks' diagonal blocks tell about factoring the whole matrix."""

    fill: float
    narrow_ordering: np.ndarray | None
    """An order of this rank's rows with a narrow band, if every rank has one."""

    @classmethod
    def of(cls, matrix: DistributedMatrix, symmetric: bool) -> "PatternAnalysis":
        """Collective."""
        communicator = matrix.ownership.communicator
        order = matrix.ownership.total
        graph = structure.graph_of(matrix.diagonal_block(), symmetric)
        has_rows = graph.shape[0] > 0
        fill = float(communicator.max(structure.predicted_fill(graph, order) if has_rows else 0.0))
        ordering = None
        if has_rows and fill <= WIDEST_BAND * order:
            ordering = structure.narrow_ordering(graph, WIDEST_BAND)
        return cls(fill, ordering if communicator.all(ordering is not None) else None)


def entry_sizes(rows: SystemRows, frequency: float) -> DistributedMatrix:
    """|A| + ω|E|, which has the pattern of every shifted matrix. Collective."""
    forces = with_values(rows.A, abs(rows.A.data))
    inertias = with_values(rows.E, frequency * abs(rows.E.data))
    return DistributedMatrix(forces + inertias, rows.ownership)


def require_no_empty_row(sizes: DistributedMatrix) -> None:
    """Refuse a pencil that is singular for so plain a reason. Collective."""
    own_empty = sizes.ownership.own.start + np.flatnonzero(np.diff(sizes.rows.indptr) == 0)
    empty = sizes.ownership.communicator.first(own_empty)
    if empty is not None:
        raise InputError(f"row {empty + 1} of both E and A is zero, so the system has no response")


def routing_to_partition(graph: DistributedMatrix) -> Routing | None:
    """The way from each row to the rank that should have it, or None if all are there already. Collective."""
    communicator = graph.ownership.communicator
    ranks = partition(graph)
    if communicator.all(np.all(ranks == communicator.rank)):
        return None
    return Routing(communicator, ranks)


def permuted(rows: SystemRows, routing: Routing) -> SystemRows:
    """The system with its states numbered as they arrive at the ranks. Collective."""
    ownership = Ownership.of_counts(routing.communicator, routing.arrivals)
    new_index = routing.backward(ownership.own_indices())

    def renumbered(matrix: sparse.csr_array) -> sparse.csr_array:
        columns = rows.ownership.fetch(new_index, matrix.indices)
        moved = routing.forward_rows(sparse.csr_array((matrix.data, columns, matrix.indptr), shape=matrix.shape))
        moved.sort_indices()
        return moved

    B = routing.forward_rows(rows.B)
    Ct = routing.forward_rows(rows.Ct)
    return SystemRows(ownership, renumbered(rows.E), renumbered(rows.A), B, Ct)


def congruent(matrix: DistributedMatrix, units: np.ndarray) -> DistributedMatrix:
    """diag(units)·matrix·diag(units). Collective."""
    return matrix.with_values(matrix.scaled(units, units).data)


def scaled_rows(matrix: sparse.csr_array, units: np.ndarray) -> sparse.csr_array:
    """diag(units)·matrix."""
    return with_values(matrix, matrix.data * np.repeat(units, np.diff(matrix.indptr)))


def state_units(sizes: DistributedMatrix) -> np.ndarray:
    """Powers of two d that bring the rows and columns of d·sizes·d to about 1. Collective."""

    def larger_sums(scale: np.ndarray) -> np.ndarray:
        """For each state, the larger of its row's and its column's sum in sizes·diag(scale)."""
        return np.maximum(sizes.times(scale), sizes.times(scale, transpose=True))

    # Starting from the diagonal makes the result independent of the units that the states came in.
    diagonal = sizes.diagonal()
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)
    for _ in range(SPREADING_SWEEPS):
        unset = np.flatnonzero(scale == 0)
        if not sizes.ownership.communicator.any(len(unset) > 0):
            break
        reach = larger_sums(scale)[unset]
        scale[unset] = np.divide(1, reach, out=np.zeros(len(unset)), where=reach > 0)
    scale[scale == 0] = 1.0
    for _ in range(BALANCING_SWEEPS):
        sums = larger_sums(scale) * scale
        scale /= np.sqrt(np.where(sums > 0, sums, 1.0))
    return power_of_two(scale)
