"""The descriptor system E x' = A x + B u, y = C x + D u."""

import copy
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sparse
from numpy.typing import ArrayLike

from passivemor.engines.solvers.superlu import SingularMatrixError, pivoted_lu
from passivemor.errors import InputError
from passivemor.systems.arguments import (
    Matrix,
    dense,
    port_matrices,
    port_names,
    real_matrix,
    require_shape,
    square_matrix,
)
from passivemor.systems.measure import Measure
from passivemor.systems.petsc_input import is_petsc, petsc_rows
from passivemor.systems.rows import SystemRows
from passivemor.systems.scattering import ATTENUATION, choose_form, immittance_matrices, read_reference
from passivemor.systems.terminals import Terminals
from passivemor.units import counted, quantity

__all__ = [
    "Matrix",
    "System",
    "dense",
    "inverted",
    "real_matrix",
    "require_shape",
    "under_loads",
    "with_rows",
    "without_states",
]

PROBE_POINT = 0.83 + 0.37j
"""In units of a system's typical rate: a point in the right half plane that no structure makes special."""


def conversion_notice(form: str, z0: float, exists: bool) -> str:
    """What became of a scattering matrix."""
    response = "impedance" if form == "z" else "admittance"
    notice = f"the scattering matrix for {quantity(z0, 'Ω', 4)} was converted to an {response}"
    notice += ", which is the form that a reduced model will have"
    return notice if exists else f"{notice}; to give it one, S was made smaller by {ATTENUATION:g} of itself"


AnySystem = TypeVar("AnySystem")


def under_loads(system: AnySystem, ohms: float | Sequence[float] | None) -> AnySystem:
    """A System or MatrixFreeSystem whose error is measured under these loads. None keeps its own."""
    if ohms is None or not hasattr(system, "measure"):
        return system
    loaded: Any = copy.copy(system)
    loaded.measure = loaded.measure.with_loads(loaded.form, ohms)
    return loaded  # type: ignore[no-any-return]


class WholeMatrix:
    """What a distributed system has in the place of a matrix. A whole system's own attribute hides it."""

    def __get__(self, system: "System | None", owner: type) -> Any:
        if system is None:
            return self
        raise InputError(
            "this needs the whole system on one process, but its rows are spread over several ranks; reduce it first, "
            "or build or load it on one rank"
        )


class System:
    """A linear system ``E x' = A x + B u``, ``y = C x + D u``, in SI units, with one output for each input.

    Parameters
    ----------
    A : (n, n) array, sparse matrix or petsc4py Mat
        If it is sparse, then E, A, B and C are kept as CSR arrays. Otherwise all are dense. D is always dense.
        A Mat on several ranks makes the call collective and the system distributed: each rank keeps its own rows.
    B : (n, m) array, sparse matrix or Mat
        One column for each port. Beside a distributed A, an array holds this rank's rows.
    C, D, E : arrays, sparse matrices or Mats, optional
        By default C = Bᵀ, D = 0 and E = I. E may be singular. Beside a distributed A, an array holds this rank's
        columns of C, or its rows of E.
    ports : sequence of str, optional
        The ports' names: p1, p2 and so on by default.
    form : {"z", "y", "s"}
        What the response is. An impedance, "z", has currents as inputs and voltages as outputs. An admittance, "y",
        has it the other way round. A scattering matrix, "s", is converted to whichever of the two is better
        conditioned, and its models are measured by the error in S.
    z0 : float, optional
        The reference resistance of a scattering matrix: 50 Ω by default.
    measure, terminals, notices : optional
        Set by the readers of files: how the error is measured, the pins of a netlist, and remarks on the input.

    Attributes
    ----------
    A, B, C, D, E : arrays
        The matrices, in the form `form`. Of these, a distributed system has only D.
    local : object or None
        A distributed system's own rows, as the CSR arrays ``local.E``, ``local.A``, ``local.B`` and ``local.Ct``.
    form : {"z", "y"}
    ports : tuple of str
    scattering : System or None
        The matrices of S as they were given, if they were converted.

    Raises
    ------
    InputError
        If the shapes do not fit, or an entry is complex or not finite.

    Examples
    --------
    1 kΩ in parallel with 1 nF:

    >>> rc = pm.System(A=[[-1e-3]], B=[[1.0]], E=[[1e-9]])
    >>> rc
    System(1 state, 1 port, form z, dense)
    >>> abs(rc.response([0.0, 1e6])).ravel().round()
    array([1000.,  157.])

    A port that reflects half of the wave, inverted, has a third of the reference resistance:

    >>> port = pm.System(A=[[-1e9]], B=[[1e9]], C=[[-0.5]], form="s", z0=75)
    >>> port.transfer(0).real
    array([[25.]])
    """

    E: Matrix = WholeMatrix()
    A: Matrix = WholeMatrix()
    B: Matrix = WholeMatrix()
    C: Matrix = WholeMatrix()
    D: np.ndarray
    local: SystemRows | None = None

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        D: Any = None,
        E: Any = None,
        *,
        ports: Sequence[str] | None = None,
        form: str = "z",
        measure: Measure | None = None,
        terminals: Terminals | None = None,
        notices: Sequence[str] = (),
        z0: float | None = None,
    ) -> None:
        reference = read_reference(z0, form)
        self.form = form
        self.measure = measure or Measure()
        self.terminals = terminals
        self.notices = tuple(notices)
        self.scattering: System | None = None
        if is_petsc(A):
            rows, self.D = petsc_rows(A, B, C, D, E, ports, form)
            self._keep_rows(rows)
        else:
            self._keep_matrices(A, B, C, D, E)
        if form == "s":
            self._convert_scattering(reference)
            self.measure = measure or Measure(plain=False, scattering=True).with_loads(self.form, reference)
        self.ports = port_names(ports, len(self.D), self.form)

    def _keep_matrices(self, A: Any, B: Any, C: Any, D: Any, E: Any) -> None:
        if any(map(is_petsc, (B, C, E))):
            raise InputError("if B, C or E is a PETSc object, then A must be a PETSc matrix too")
        A = square_matrix("A", A)
        states = A.shape[0] if A.ndim else 0
        require_shape("A", A, (states, states), "(square)")
        E = sparse.eye_array(states, format="csr") if E is None else square_matrix("E", E)
        require_shape("E", E, (states, states), "like A")
        B, C, self.D = port_matrices(states, B, C, D)
        store = sparse.csr_array if sparse.issparse(A) else dense
        self.E = store(E)
        self.A = store(A)
        self.B = store(B)
        self.C = store(C)

    def _keep_rows(self, rows: SystemRows) -> None:
        for name in ("E", "A", "B", "C", "local"):
            vars(self).pop(name, None)
        if rows.ownership.communicator.size > 1:
            self.local = rows
        else:
            self._keep_matrices(rows.A, rows.B, rows.Ct.T, self.D, rows.E)

    def _convert_scattering(self, reference: float) -> None:
        """Replace the matrices of S by those of its impedance or its admittance."""
        waves = System(self.A, self.B, self.C, self.D, self.E)
        rate = abs(waves.A).sum() / (abs(waves.E).sum() or 1.0) or 1.0
        self.form, exists = choose_form(waves.D, lambda: waves.transfer(PROBE_POINT * rate))
        gain = 1.0 if exists else 1 - ATTENUATION
        A, B, C, D, E = immittance_matrices(
            waves.A, waves.B, gain * waves.C, gain * waves.D, waves.E, self.form, reference
        )
        self._keep_matrices(sparse.csr_array(A) if waves.is_sparse else dense(A), B, C, D, E)
        self.scattering = waves
        self.notices += (conversion_notice(self.form, reference, exists),)

    @property
    def order(self) -> int:
        """The number of states, on all ranks together."""
        return self.local.ownership.total if self.local else int(self.A.shape[0])

    @property
    def rows(self) -> range:
        """The states that this rank holds: all of them, unless the system is distributed."""
        return self.local.ownership.own if self.local else range(self.order)

    @property
    def is_sparse(self) -> bool:
        """Whether the matrices are stored sparse."""
        return self.local is not None or bool(sparse.issparse(self.A))

    def with_matrices(self, A: Any, B: Any, C: Any, D: Any, E: Any = None) -> "System":
        """Another realization at the same ports.

        Parameters
        ----------
        A, B, C, D, E : arrays or sparse matrices
            As for `System`.

        Returns
        -------
        System
            With this system's port names, form, loads and pins.
        """
        return System(A, B, C, D, E, ports=self.ports, form=self.form, measure=self.measure, terminals=self.terminals)

    def to_dense(self) -> "System":
        """The same system with dense matrices."""
        return self.with_matrices(dense(self.A), self.B, self.C, self.D, self.E) if self.is_sparse else self

    def transfer(self, s: complex) -> np.ndarray:
        """H(s) = C (sE − A)⁻¹ B + D at one point of the complex plane, by a direct solve.

        Parameters
        ----------
        s : complex
            In rad/s.

        Returns
        -------
        (ports, ports) complex array

        Raises
        ------
        InputError
            If s is a pole.
        """
        pencil = complex(s) * self.E - self.A
        B = dense(self.B).astype(complex)
        try:
            if self.is_sparse and self.order:
                factors = pivoted_lu(pencil)
                states = factors.solve(B)
            else:
                states = np.linalg.solve(dense(pencil), B)
        except (SingularMatrixError, np.linalg.LinAlgError):
            raise InputError(f"the response does not exist at s = {s:g} rad/s: sE − A is singular there") from None
        return self.C @ states + self.D

    def response(self, frequency_hz: ArrayLike) -> np.ndarray:
        """H(2πi f), by one direct solve for each frequency.

        Parameters
        ----------
        frequency_hz : float or array of float

        Returns
        -------
        (frequencies, ports, ports) complex array
        """
        frequencies = np.atleast_1d(np.asarray(frequency_hz, dtype=float))
        return np.array([self.transfer(2j * np.pi * f) for f in frequencies]).reshape(-1, *self.D.shape)

    def __repr__(self) -> str:
        storage = "sparse" if self.is_sparse else "dense"
        if self.local:
            storage = f"on {self.local.ownership.communicator.size} ranks"
        return (
            f"System({counted(self.order, 'state')}, {counted(len(self.ports), 'port')}, form {self.form}, {storage})"
        )


def without_states(system: Any) -> System:
    """The *frame* of a System or MatrixFreeSystem: its D, ports, form, measure, pins and notices."""
    ports = len(system.D)
    return System(
        np.empty((0, 0)),
        np.empty((0, ports)),
        D=system.D,
        ports=system.ports,
        form=system.form,
        measure=system.measure,
        terminals=system.terminals,
        notices=system.notices,
    )


def with_rows(frame: System, rows: SystemRows) -> System:
    """The system that has these rows, and all else from `frame`. On several ranks it is distributed."""
    system = copy.copy(frame)
    system._keep_rows(rows)
    return system


def inverted(system: System) -> System:
    """The same part in the other form: its inputs become algebraic states, and its outputs are imposed."""
    E, A, B, C, D = map(sparse.csr_array, (system.E, system.A, system.B, system.C, system.D))
    bordered = sparse.block_array([[A, B], [-C, -D]])
    if not system.is_sparse:
        bordered = bordered.toarray()
    ports = len(system.D)
    old_inputs = sparse.eye_array(ports, system.order + ports, k=system.order)
    form = "y" if system.form == "z" else "z"
    return System(bordered, old_inputs.T, E=sparse.block_diag([E, 0 * D]), ports=system.ports, form=form)
