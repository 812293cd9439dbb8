"""The shifted system in units where its pencil has entries of about 1, with each rank scaling its own rows."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from passivemor.engines.shared_system import SharedSystem
from passivemor.pencil.subspace import Subspace
from passivemor.ranks.matrix import DistributedMatrix, canonical
from passivemor.ranks.ownership import Ownership
from passivemor.systems.arguments import dense
from passivemor.systems.balancing import Factors, Sizes, power_of_two, scale_matrix
from passivemor.systems.matrix_free import MatrixFreeSystem, Solve
from passivemor.systems.rows import SystemRows

SYMMETRIC = 1e-12
"""A matrix is taken as symmetric if it and its transpose give a random vector the same image, to this share."""


@dataclass(frozen=True)
class BalancedSystem:
    """`system` has the response diag(ports) (H(rate·s − ξ/2) − ξI/2) diag(ports)."""

    system: SharedSystem
    rate: float
    factors: Factors
    original: SharedSystem
    fastest: float
    """The largest rate that the entries suggest, in rad/s."""
    has_algebraic_states: bool

    def in_callers_units(self, subspace: Subspace) -> Subspace:
        """A subspace of `system` as one of the original, in the rows that the caller expects. Collective."""
        to_original = self.system.ownership.routing_to(self.original.ownership)
        U = to_original.forward(self.factors.left[:, None] * subspace.U)
        V = to_original.forward(self.factors.right[:, None] * subspace.V)
        W = self.factors.ports[:, None] * subspace.W
        return Subspace(self.original.for_caller(U), self.original.for_caller(V), W, self.rate * subspace.R)


def balanced(original: SharedSystem, xi: float, rate: float) -> BalancedSystem:
    """M_ξ, balanced at |s| = rate. Collective."""
    rate = float(power_of_two(rate))
    D = original.D - xi / 2 * np.eye(len(original.D))
    if original.local is None:
        return balanced_operators(original, D, xi, rate)

    communicator = original.communicator
    rows = original.local
    if not original.is_distributed and communicator.size > 1:
        rows = rows.moved_to(Ownership.even(communicator, original.order))
    ownership = rows.ownership
    E = DistributedMatrix(rows.E, ownership)
    A = DistributedMatrix(canonical(rows.A + xi / 2 * rows.E) if xi else rows.A, ownership)

    pencil = DistributedMatrix(rate * abs(E.rows) + abs(A.rows), ownership)
    sizes = Sizes(pencil.as_operator(), abs(rows.B), abs(rows.Ct), abs(D), communicator)
    left, right, ports = factors = sizes.balancing(is_symmetric(sizes))

    B = scale_matrix(left, rows.B, ports)
    Ct = scale_matrix(right, rows.Ct, ports)
    scaled = SystemRows(ownership, E.scaled(rate * left, right), A.scaled(left, right), B, Ct)
    return BalancedSystem(
        system=with_other_rows(original, scaled, scale_matrix(ports, D, ports)),
        rate=rate,
        factors=factors,
        original=original,
        fastest=rate * communicator.max(largest_row_rate(scaled)),
        has_algebraic_states=not communicator.all(E.diagonal().all()),
    )


def with_other_rows(system: SharedSystem, rows: SystemRows, D: np.ndarray) -> SharedSystem:
    """Another realization, whose rows may be divided among the ranks in another way."""
    frame = system.with_rows(rows, D).frame
    return SharedSystem(system.given, frame, rows.ownership, rows)


def is_symmetric(sizes: Sizes) -> bool:
    """Whether the entries have the same magnitudes as those of the transposed system. Collective."""
    vector = np.random.default_rng(sizes.communicator.rank).uniform(1, 2, sizes.pencil.shape[0])
    same_pencil = np.allclose(sizes.pencil @ vector, sizes.pencil.T @ vector, rtol=SYMMETRIC, atol=0)
    same_ports = not (sizes.Ct != sizes.B).nnz and np.array_equal(sizes.D, sizes.D.T)
    return sizes.communicator.all(same_pencil and same_ports)


def largest_row_rate(rows: SystemRows) -> float:
    """The largest |A| over |E| among this rank's rows of a balanced system, and at least 1."""
    forces = abs(rows.A).sum(axis=1)
    inertias = abs(rows.E).sum(axis=1)
    return float(np.max(forces[inertias > 0] / inertias[inertias > 0], initial=1.0))


def operator_sizes(system: SharedSystem) -> tuple[float, float]:
    """The sizes of a typical row of E and of A, from their products with a random vector. Collective."""
    vector = np.random.default_rng(system.rows.start).standard_normal((len(system.rows), 1))
    squares = np.array([np.square(system.times_E(vector)).sum(), np.square(system.times_A(vector)).sum()])
    inertia, force = np.sqrt(system.sum(squares) / system.order)
    return float(inertia) or 1.0, float(force) or 1.0


def typical_rate_of(system: SharedSystem) -> float:
    """A rate amid the dynamics of any kind of system, in rad/s. Collective."""
    if not system.is_matrix_free:
        return system.typical_rate()
    inertia, force = operator_sizes(system)
    return force / inertia


def balanced_operators(original: SharedSystem, D: np.ndarray, xi: float, rate: float) -> BalancedSystem:
    """A matrix-free system, whose states can only be scaled all alike. Collective."""
    given = original.given
    inertia, force = operator_sizes(original)
    unit = float(power_of_two((rate * inertia + force) ** -0.5))
    B = unit * dense(original.B)
    Ct = unit * dense(original.Ct)
    gains = original.sum(np.einsum("ij,ij->j", abs(B), abs(Ct))) + abs(D.diagonal())
    ports = power_of_two(np.where(gains > 0, gains, 1.0) ** -0.5)

    def solver(s: complex) -> Solve:
        solve = given.solver(rate * s - xi / 2)
        return lambda block, transpose: np.asarray(solve(block, transpose)) / unit**2

    A = unit**2 * (given.A + xi / 2 * given.E)
    E = unit**2 * rate * given.E
    comm = original.communicator.comm
    scaled = MatrixFreeSystem(A, B * ports, (Ct * ports).T, scale_matrix(ports, D, ports), E, solver=solver, comm=comm)
    units = np.full(len(original.rows), unit)
    return BalancedSystem(
        system=SharedSystem.of(scaled, original.communicator),
        rate=rate,
        factors=Factors(units, units, ports),
        original=original,
        fastest=force / inertia,
        has_algebraic_states=True,  # Nothing shows that it has none.
    )


def in_other_form(system: SharedSystem) -> SharedSystem:
    """The system with the response H⁻¹, whose inputs are further states on the last rank. Collective.

    It has the same spectral zeros and other poles. Its subspace is [U; −W] and [V; W], with CV + DW for W.
    """
    rows = system.local
    assert rows is not None
    communicator = system.communicator
    ports = len(system.D)
    is_last = communicator.rank == communicator.size - 1
    ownership = replace(rows.ownership, bounds=np.append(rows.ownership.bounds[:-1], system.order + ports))

    A = sparse.hstack([rows.A, rows.B])
    E = sparse.hstack([rows.E, sparse.csr_array(rows.B.shape)])
    B = sparse.csr_array(rows.B.shape)
    C = sparse.vstack(communicator.gather(rows.Ct)).T
    if is_last:
        A = sparse.vstack([A, -sparse.hstack([C, sparse.csr_array(system.D)])])
        E = sparse.vstack([E, sparse.csr_array((ports, ownership.total))])
        B = sparse.vstack([B, sparse.eye_array(ports)])
    other = SystemRows(ownership, canonical(E), canonical(A), canonical(B), canonical(B))
    return with_other_rows(system, other, np.zeros((ports, ports)))


def from_other_form(subspace: Subspace, system: SharedSystem) -> Subspace:
    """The subspace of `system`, from that of its other form. Collective."""
    count = len(system.rows)
    last_rank = system.communicator.size - 1
    W = system.communicator.broadcast(subspace.V[count:], root=last_rank)
    return Subspace(subspace.U[:count], subspace.V[:count], W, subspace.R)
