"""The descriptor system E x' = A x + B u, y = C x + D u."""

import copy
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sparse
from numpy.typing import ArrayLike

from passivemor.engines.solvers.superlu import SingularMatrixError, pivoted_lu
from passivemor.errors import InputError
from passivemor.systems.measure import Measure
from passivemor.systems.scattering import ATTENUATION, choose_form, immittance_matrices, read_reference
from passivemor.systems.terminals import Terminals
from passivemor.units import counted, quantity

Matrix = Any
"""A real NumPy array or SciPy sparse array."""


def real_matrix(name: str, value: Any) -> Matrix:
    """A user's matrix as float64, dense or CSR, with an error that names what is wrong with it."""
    try:
        matrix: Matrix = sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a matrix of numbers") from None
    if matrix.dtype.kind not in "biufc" or matrix.ndim > 2:
        raise InputError(f"{name} is not a matrix of numbers")
    if matrix.dtype.kind == "c":
        if np.any((matrix.data if sparse.issparse(matrix) else matrix).imag):
            raise InputError(f"{name} has complex entries; the system must be real")
        matrix = matrix.real
    matrix = matrix.astype(np.float64, copy=False)
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        entries = sparse.coo_array(matrix if matrix.ndim == 2 else matrix.reshape(-1, 1))
        first = np.flatnonzero(~np.isfinite(entries.data))[0]
        kind = "NaN" if np.isnan(entries.data[first]) else "an infinite entry"
        raise InputError(f"{name} has {kind} in row {entries.row[first] + 1}, column {entries.col[first] + 1}")
    return matrix


def dense(matrix: Matrix) -> np.ndarray:
    """The matrix as a NumPy array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def require_shape(name: str, matrix: Matrix, shape: tuple[int, int], reason: str) -> None:
    """Refuse a matrix whose shape does not fit the others."""
    if matrix.shape != shape:
        found = "×".join(map(str, matrix.shape))
        raise InputError(f"shapes do not fit: {name} is {found}, but must be {shape[0]}×{shape[1]} {reason}")


def port_matrices(states: int, B: Any, C: Any, D: Any) -> tuple[Matrix, Matrix, np.ndarray]:
    """B, C and D, validated. A missing C is Bᵀ and a missing D is 0."""
    B = real_matrix("B", B)
    B = B.reshape(-1, 1) if B.ndim < 2 else B
    ports = B.shape[1]
    require_shape("B", B, (states, ports), f"as A has {states} rows")
    if ports == 0:
        raise InputError("the system has no ports: B has no columns")
    C = B.T if C is None else real_matrix("C", C)
    C = C.reshape(1, -1) if C.ndim < 2 else C
    if C.shape[1] == states and C.shape[0] != ports:
        raise InputError(
            f"the system has {ports} inputs and {C.shape[0]} outputs (B is {states}×{ports}, C is "
            f"{C.shape[0]}×{states}); passivity needs one output for each input"
        )
    require_shape("C", C, (ports, states), "to match A and B")
    D = np.zeros((ports, ports)) if D is None else np.atleast_2d(dense(real_matrix("D", D)))
    if D.shape == (1, 1) and not D.any():
        D = np.zeros((ports, ports))
    require_shape("D", D, (ports, ports), f"as there are {ports} ports")
    return B, C, D


def port_names(ports: Sequence[str] | None, count: int, form: str) -> tuple[str, ...]:
    """The ports' names, p1, p2, ... by default, after validating them and their form."""
    if form not in ("z", "y"):
        raise InputError(f"the form must be 'z' or 'y', or 's' for a System of matrices, not {form!r}")
    names = tuple(f"p{k + 1}" for k in range(count)) if ports is None else tuple(map(str, ports))
    if len(names) != count:
        raise InputError(f"{len(names)} port names were given for {count} ports")
    return names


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


class System:
    """A linear system ``E x' = A x + B u``, ``y = C x + D u``, in SI units, with one output for each input.

    Parameters
    ----------
    A : (n, n) array or sparse matrix
        If it is sparse, then E, A, B and C are kept as CSR arrays. Otherwise all are dense. D is always dense.
    B : (n, m) array or sparse matrix
        One column for each port.
    C, D, E : arrays or sparse matrices, optional
        By default C = Bᵀ, D = 0 and E = I. E may be singular.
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
        The matrices, in the form `form`.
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
        A = real_matrix("A", A)
        A = A.reshape(1, 1) if A.ndim < 2 and A.size == 1 else A
        states = A.shape[0]
        require_shape("A", A, (states, states), "(square)")
        E = sparse.eye_array(states, format="csr") if E is None else real_matrix("E", E)
        E = E.reshape(1, 1) if E.ndim < 2 and E.size == 1 else E
        require_shape("E", E, (states, states), "like A")
        B, C, D = port_matrices(states, B, C, D)
        store, reference = sparse.csr_array if sparse.issparse(A) else dense, read_reference(z0, form)
        self.scattering = waves = System(A, B, C, D, E) if form == "s" else None
        if waves is not None:
            rate = abs(waves.A).sum() / (abs(waves.E).sum() or 1.0) or 1.0
            form, exists = choose_form(D, lambda: waves.transfer((0.83 + 0.37j) * rate))
            gain = 1.0 if exists else 1 - ATTENUATION
            A, B, C, D, E = immittance_matrices(waves.A, waves.B, gain * waves.C, gain * D, waves.E, form, reference)
            measure = measure or Measure(plain=False, scattering=True).with_loads(form, reference)
            notices = [*notices, conversion_notice(form, reference, exists)]
        self.D: np.ndarray = D
        self.E: Matrix = store(E)
        self.A: Matrix = store(A)
        self.B: Matrix = store(B)
        self.C: Matrix = store(C)
        self.ports = port_names(ports, len(self.D), form)
        self.form = form
        self.measure = measure or Measure()
        self.terminals = terminals
        self.notices = tuple(notices)

    @property
    def order(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def is_sparse(self) -> bool:
        """Whether the matrices are stored sparse."""
        return bool(sparse.issparse(self.A))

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
        pencil, B = complex(s) * self.E - self.A, dense(self.B).astype(complex)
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
        return (
            f"System({counted(self.order, 'state')}, {counted(len(self.ports), 'port')}, form {self.form}, {storage})"
        )


def inverted(system: System) -> System:
    """The same part in the other form: its inputs become algebraic states, and its outputs are imposed."""
    E, A, B, C, D = map(sparse.csr_array, (system.E, system.A, system.B, system.C, system.D))
    bordered, ports = (
        sparse.block_array([[A, B], [-C, -D]]),
        sparse.eye_array(len(system.D), system.order + len(system.D), k=system.order),
    )
    bordered = bordered if system.is_sparse else bordered.toarray()
    form = "y" if system.form == "z" else "z"
    return System(bordered, ports.T, E=sparse.block_diag([E, 0 * D]), ports=system.ports, form=form)
