"""A caller's petsc4py matrices as this rank's rows. Only their methods are used, so PETSc is not imported here."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator

from passivemor.errors import InputError
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.matrix import canonical, spread_columns
from passivemor.ranks.ownership import Ownership
from passivemor.systems.arguments import Matrix, PortMatrices, port_matrices, real_matrix, require_shape
from passivemor.systems.rows import SystemRows, on_each_rank, require_agreement

WITHOUT_ENTRIES = ("shell", "python", "composite", "mffd", "schurcomplement", "normal", "lrc")
"""PETSc's types of matrices that can only multiply."""


def is_petsc(value: Any) -> bool:
    """Whether it is a petsc4py Mat or Vec."""
    return hasattr(value, "getOwnershipRange") and hasattr(value, "getComm")


def require_readable(name: str, value: Any, communicator: Communicator) -> None:
    """Refuse a Mat or Vec whose entries these ranks cannot read."""
    if not value.handle or value.getType() is None:
        raise InputError(f"{name} is a PETSc object that has not been set up, or has been destroyed")
    if not communicator.has_same_ranks(Communicator(value.getComm())):
        raise InputError(f"{name} is on other ranks than A: create both on one communicator")
    if not hasattr(value, "isAssembled"):
        return
    if value.getType() in WITHOUT_ENTRIES:
        raise InputError(f"{name} is a PETSc matrix of type {value.getType()}, with no entries: use MatrixFreeSystem")
    if not value.isAssembled():
        raise InputError(f"{name} is not assembled: call {name}.assemble() first")


def own_entries(name: str, value: Any, communicator: Communicator) -> Matrix:
    """A copy of this rank's rows of a Mat or Vec. Anything else is returned as it is. Collective."""
    if not communicator.any(is_petsc(value)):
        return value
    require_agreement(communicator, {f"the type of {name}": type(value).__name__})
    on_each_rank(communicator, lambda: require_readable(name, value, communicator))
    if not hasattr(value, "isAssembled"):
        return np.array(value.getArray(readonly=True))
    # Other types store blocks, one triangle or dense columns.
    is_plain = value.getType() in ("seqaij", "mpiaij")
    plain = value if is_plain else value.convert("aij", out=type(value)())
    pointers, columns, entries = plain.getValuesCSR()
    if not is_plain:
        plain.destroy()
    return sparse.csr_array((entries, columns, pointers), shape=(len(pointers) - 1, value.getSize()[1]))


def own_columns(C: Any, ownership: Ownership) -> Matrix:
    """This rank's columns of a C that is a Mat or Vec. Anything else is returned as it is. Collective."""
    communicator = ownership.communicator
    rows = own_entries("C", C, communicator)
    if not (is_petsc(C) and sparse.issparse(rows)):
        return rows
    outputs, states = C.getSize()
    if states != ownership.total:
        raise InputError(f"shapes do not fit: C is {outputs}×{states}, but A has {ownership.total} rows")
    return spread_columns(rows, Ownership.of_counts(communicator, rows.shape[0]), ownership)


def own_port_matrices(
    ownership: Ownership, B: Any, C: Any, D: Any, ports: Sequence[str] | None, form: str
) -> PortMatrices:
    """This rank's rows of B and columns of C, and D, once the ranks agree on the ports. Collective."""
    communicator = ownership.communicator
    require_agreement(communicator, {"C": "missing" if C is None else "given"})
    B = own_entries("B", B, communicator)
    C = own_columns(C, ownership)
    own = on_each_rank(communicator, lambda: port_matrices(len(ownership.own), B, C, D))
    shared = {
        "the number of ports": len(own.D),
        "D": own.D.tolist(),
        "the list of ports": None if ports is None else list(map(str, ports)),
        "the form": form,
    }
    require_agreement(communicator, shared)
    return own


def petsc_rows(
    A: Any, B: Any, C: Any, D: Any, E: Any, ports: Sequence[str] | None, form: str
) -> tuple[SystemRows, np.ndarray]:
    """This rank's rows of a system whose A is a Mat, and its D. Collective."""
    if not A.handle:
        raise InputError("A is a PETSc object that has not been set up, or has been destroyed")
    communicator = Communicator(A.getComm()).lasting()
    if form == "s" and communicator.size > 1:
        raise InputError("a scattering matrix is converted on one process: build its System on rank 0 alone")
    A = own_entries("A", A, communicator)
    ownership = Ownership.of_counts(communicator, A.shape[0])
    own = ownership.own
    require_agreement(communicator, {"E": "missing" if E is None else "given"})
    if E is None:
        E = ownership.identity_rows()
    E = own_entries("E", E, communicator)

    def validated(name: str, rows: Matrix, reason: str) -> sparse.csr_array:
        rows = real_matrix(name, rows, own.start)
        require_shape(name, rows, (len(own), ownership.total), reason)
        return canonical(rows)

    A = on_each_rank(communicator, lambda: validated("A", A, "(square)"))
    E = on_each_rank(communicator, lambda: validated("E", E, "like A"))
    B, C, D = own_port_matrices(ownership, B, C, D, ports, form)
    return SystemRows(ownership, E, A, canonical(B), canonical(C.T)), D


def petsc_operator(matrix: Any) -> LinearOperator:
    """A Mat of any type as an operator on this rank's rows. Its products are collective."""

    def product(multiply: Callable[[Any, Any], None], vector: np.ndarray) -> np.ndarray:
        source, target = matrix.createVecs()
        source.setArray(vector.ravel())
        multiply(source, target)
        result = np.array(target.getArray(readonly=True))
        source.destroy()
        target.destroy()
        return result

    return LinearOperator(
        matrix.getLocalSize(),
        matvec=lambda vector: product(matrix.mult, vector),
        rmatvec=lambda vector: product(matrix.multTranspose, vector),
        dtype=float,
    )
