"""A system known only through products and solves."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from passivemor.errors import InputError
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import DistributedMatrix, canonical
from passivemor.ranks.ownership import Ownership
from passivemor.systems.arguments import port_names, real_matrix, require_shape
from passivemor.systems.measure import Measure
from passivemor.systems.petsc_input import is_petsc, own_port_matrices, petsc_operator
from passivemor.systems.rows import on_each_rank

Solve = Callable[[np.ndarray, bool], np.ndarray]


def as_operator(name: str, value: Any) -> LinearOperator:
    """A user's matrix or operator."""
    if is_petsc(value):
        return petsc_operator(value)
    try:
        return aslinearoperator(value)
    except TypeError:
        raise InputError(f"{name} must be a matrix, or a LinearOperator with matvec and rmatvec") from None


def operator_on_rows(name: str, value: Any, ownership: Ownership) -> LinearOperator:
    """An operator from this rank's rows to this rank's rows, which can also multiply by its transpose. Collective."""
    communicator = ownership.communicator
    count = len(ownership.own)
    is_matrix = sparse.issparse(value) or isinstance(value, np.ndarray)
    if communicator.size > 1 and communicator.all(is_matrix and value.shape == (count, ownership.total)):
        rows = on_each_rank(communicator, lambda: canonical(real_matrix(name, value, ownership.own.start)))
        return DistributedMatrix(rows, ownership).as_operator()

    def validated() -> LinearOperator:
        operator = as_operator(name, value)
        reason = "(square)" if name == "A" else "like A"
        require_shape(name, operator, (count, count), reason)
        return operator

    operator = on_each_rank(communicator, validated)
    try:
        operator.rmatvec(np.zeros(count))
    except (TypeError, NotImplementedError):
        raise InputError(f"{name} must be a matrix, or a LinearOperator with matvec and rmatvec") from None
    return operator


class MatrixFreeSystem:
    """A system ``E x' = A x + B u``, ``y = C x + D u`` that is known only through products and solves.

    Use it to reduce with your own solver, or where A and E are never assembled. `reduce` then needs a band.

    Parameters
    ----------
    A : LinearOperator or matrix
        With ``matvec`` and ``rmatvec``.
    B, C, D : arrays or sparse matrices
        As for `System`: by default C = Bᵀ and D = 0.
    E : LinearOperator or matrix, optional
        Like A. The default is the identity.
    solver : callable
        ``solver(s)`` is called with a real or a complex s. It returns a function ``solve(block, transpose)`` that
        gives (sE − A)⁻¹ block, or (sE − A)⁻ᵀ block (not conjugated) if ``transpose`` is true.
    ports : sequence of str, optional
        The ports' names.
    form : {"z", "y"}
        Whether the response is an impedance or an admittance.
    comm : mpi4py or PETSc communicator, optional
        Makes the call collective, and everything local: A, E and ``solve`` take this rank's rows of a vector and
        return this rank's rows, and all ranks call them together. B has this rank's rows, and C its columns.
        A and E may also be PETSc matrices, or this rank's rows as sparse matrices.

    Raises
    ------
    InputError
        If the shapes do not fit, or an operator cannot multiply by its transpose.

    Examples
    --------
    A thousand RC sections in series, whose matrices are diagonal:

    >>> from scipy.sparse.linalg import LinearOperator
    >>> rates = np.geomspace(1, 1e3, 1000)
    >>> def times_A(x):
    ...     return -rates * x.ravel()
    >>> def solver(s):
    ...     return lambda block, transpose: block / (s + rates)[:, None]
    >>> A = LinearOperator((1000, 1000), times_A, times_A, dtype=float)
    >>> system = pm.MatrixFreeSystem(A, np.ones(1000), solver=solver)
    >>> pm.reduce(system, band=(0.1, 100), tol=1e-3).order < 12
    True
    """

    terminals = None
    notices: tuple[str, ...] = ()

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        D: Any = None,
        E: Any = None,
        *,
        solver: Callable[[complex], Solve],
        ports: Sequence[str] | None = None,
        form: str = "z",
        comm: Any = None,
    ) -> None:
        if comm is None and is_petsc(A):
            comm = A.getComm()
        communicator = Communicator(comm).lasting()
        count = on_each_rank(communicator, lambda: as_operator("A", A).shape[0])
        self.ownership = Ownership.of_counts(communicator, count)
        self.order = self.ownership.total
        self.rows = self.ownership.own
        self.A = operator_on_rows("A", A, self.ownership)
        if E is None:
            E = aslinearoperator(sparse.eye_array(count))
        self.E = operator_on_rows("E", E, self.ownership)
        self.B, self.C, self.D = own_port_matrices(self.ownership, B, C, D, ports, form)
        if not communicator.all(callable(solver)):
            raise InputError("solver must be a function of s that returns solve(block, transpose)")
        self.solver = solver
        self.ports = port_names(ports, len(self.D), form)
        self.form = form
        self.measure = Measure()

    def __repr__(self) -> str:
        return f"MatrixFreeSystem({self.order:,} states, {len(self.ports)} ports, form {self.form})"
