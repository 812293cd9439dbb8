"""Diagonal scalings that take the units out of a system.

`equilibrate` is the package's one scaling by a congruence, which keeps a matrix semidefinite. A pencil whose equations
and states are unrelated has no symmetry to keep, and needs its rows and its columns scaled apart: that is `sinkhorn`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator

from passivemor.ranks.communicator import Communicator
from passivemor.systems.descriptor import Matrix, System

LAST_DIGIT = 2e-16
"""The relative size of a double's last digit."""
PENCIL_SWEEPS = 8
"""Each sweep halves the logarithm of the imbalance, so these bring forty decades to within a factor of two."""
DENSE_ACCURACY = 1e-3
SPARSE_ACCURACY = 0.1
"""Ruiz's iteration ends when every row peaks this close to 1. A sweep of a large sparse matrix is dear."""
RATE_SWEEPS = 20
MOST_RATE_ROUNDS = 6
"""A typical rate is needed only to within a factor of two."""
HALF_SWEEPS = 8
"""Sinkhorn's iteration starts with half steps, so that rows and columns share what a symmetric matrix needs."""
SINKHORN_ACCURACY = 0.01
"""It ends when every sum is this close to 1."""
ONE_PROCESS = Communicator()


def power_of_two(values: np.ndarray | float) -> np.ndarray:
    """The nearest powers of two, by which one can scale without rounding."""
    return np.exp2(np.round(np.log2(values)))


def scale_matrix(rows: np.ndarray, M: Matrix, columns: np.ndarray) -> Matrix:
    """diag(rows) M diag(columns)."""
    if sparse.issparse(M):
        return sparse.csr_array(sparse.diags_array(rows) @ M @ sparse.diags_array(columns))
    return rows[:, None] * M * columns


def perturbed(M: Matrix, random: np.random.Generator) -> Matrix:
    """M with each entry changed in about its last digit. What that does to a result, rounding may have done."""
    M = M.copy()
    entries = M.data if sparse.issparse(M) else M
    entries *= 1 + LAST_DIGIT * random.standard_normal(entries.shape)
    return M


def equilibrate(M: Matrix, sweeps: int = 30) -> np.ndarray:
    """The diagonal d for which every row and column of the congruence d·M·d peaks at about 1 (Ruiz's iteration)."""
    if sparse.issparse(M):
        size = sparse.csr_array(abs(M).maximum(abs(M.T)))
        accuracy = SPARSE_ACCURACY
    else:
        size = np.maximum(abs(M), abs(M.T))
        accuracy = DENSE_ACCURACY
    scale = np.ones(M.shape[0])
    for _ in range(sweeps):
        peaks = or_one(row_peaks(size, scale) * scale)
        scale /= np.sqrt(peaks)
        if abs(peaks - 1).max(initial=0) < accuracy:
            break
    return scale


def row_peaks(size: Matrix, columns: np.ndarray) -> np.ndarray:
    """The largest entry in each row of a non-negative matrix whose columns are scaled."""
    if not sparse.issparse(size):
        return np.asarray((size * columns).max(axis=1, initial=0))
    peaks = np.zeros(size.shape[0])
    is_used = np.diff(size.indptr) > 0
    peaks[is_used] = np.maximum.reduceat(size.data * columns[size.indices], size.indptr[:-1][is_used])
    return peaks


def pencil_scale(system: System, rate: float) -> np.ndarray:
    """The equilibration of sE − A at |s| = rate, in powers of two, so that it changes no digit."""
    return power_of_two(equilibrate(rate * abs(system.E) + abs(system.A), PENCIL_SWEEPS))


def sinkhorn(size: Any, sweeps: int = 60, communicator: Communicator = ONE_PROCESS) -> tuple[np.ndarray, np.ndarray]:
    """Row and column factors that bring every row and column sum of a non-negative matrix near 1.

    On several ranks it is collective, and `size` is an operator on this rank's rows.
    """
    transposed = size.T
    rows = np.ones(size.shape[0])
    columns = np.ones(size.shape[1])
    for sweep in range(sweeps):
        row_sums = or_one(rows * (size @ columns))
        if sweep < HALF_SWEEPS:
            column_sums = or_one(columns * (transposed @ rows))
            rows = rows / np.sqrt(row_sums)
            columns = columns / np.sqrt(column_sums)
        elif communicator.all(abs(np.log(row_sums)).max(initial=0) < SINKHORN_ACCURACY):
            break
        else:
            rows = rows / row_sums
            columns = columns / or_one(columns * (transposed @ rows))
    return rows, columns


def or_one(sums: np.ndarray) -> np.ndarray:
    """The sums, with 1 for an empty row or column, which keeps its scale."""
    return np.where(sums > 0, sums, 1.0)


def local_rates(system: System, rate: float) -> np.ndarray:
    """|A| over |E| in each row that has both, after balancing them at `rate`: a rough picture of the poles."""
    return row_rates(abs(system.E), abs(system.A), rate, ONE_PROCESS)


def row_rates(E: Any, A: Any, rate: float, communicator: Communicator) -> np.ndarray:
    """`local_rates` from |E| and |A|, which on several ranks are operators on this rank's rows. Collective."""
    _, columns = sinkhorn(rate * E + A, RATE_SWEEPS, communicator)
    inertia = E @ columns
    force = A @ columns
    has_both = (inertia > 0) & (force > 0)
    return np.asarray(force[has_both] / inertia[has_both])


def typical_rate(system: System) -> float:
    """A frequency in the middle of the system's dynamics, in rad/s, from the sizes of its entries alone."""
    return mean_rate(abs(system.E), abs(system.A), ONE_PROCESS)


def mean_rate(E: Any, A: Any, communicator: Communicator) -> float:
    """The geometric mean of the `row_rates` on all ranks. Collective."""
    ones = np.ones(A.shape[1])
    inertia, force = communicator.sum(np.array([np.sum(E @ ones), np.sum(A @ ones)]))
    rate = float(force / inertia) if inertia and force else 1.0
    # The balancing depends on the rate, so the two are iterated.
    for _ in range(MOST_RATE_ROUNDS):
        rates = row_rates(E, A, rate, communicator)
        logarithms, count = communicator.sum(np.array([np.log(rates).sum(), len(rates)]))
        if not count:
            break
        previous = rate
        rate = float(np.exp(logarithms / count))
        if 0.5 < rate / previous < 2:
            break
    return rate


@dataclass(frozen=True)
class Balanced:
    """`system` has the response diag(ports) H(rate·s) diag(ports), and the original's state is diag(right) x."""

    system: System
    rate: float
    left: np.ndarray
    right: np.ndarray
    ports: np.ndarray


class Factors(NamedTuple):
    """What the equations, the states and the ports are multiplied by. They are powers of two."""

    left: np.ndarray
    right: np.ndarray
    ports: np.ndarray


@dataclass(frozen=True)
class Sizes:
    """The magnitudes of the entries of [[sE − A, B], [C, D]], in this rank's rows. The ports' rows are on all ranks."""

    pencil: Any
    """A matrix, or on several ranks an operator."""
    B: Matrix
    Ct: Matrix
    D: np.ndarray
    communicator: Communicator = ONE_PROCESS

    def scaled(self, rows: np.ndarray, columns: np.ndarray) -> LinearOperator:
        """diag(rows) [[pencil, B], [C, D]] diag(columns)."""
        n = self.pencil.shape[0]
        total = self.communicator.sum
        transposed = self.pencil.T
        Bt = self.B.T
        C = self.Ct.T

        def times(vector: np.ndarray) -> np.ndarray:
            x = columns * vector
            return rows * np.concatenate([self.pencil @ x[:n] + self.B @ x[n:], total(C @ x[:n]) + self.D @ x[n:]])

        def times_transposed(vector: np.ndarray) -> np.ndarray:
            x = rows * vector
            return columns * np.concatenate([transposed @ x[:n] + self.Ct @ x[n:], total(Bt @ x[:n]) + x[n:] @ self.D])

        return LinearOperator((len(rows), len(columns)), times, times_transposed, dtype=float)

    def balancing(self, symmetric: bool) -> Factors:
        """The factors that even out all rows and columns. For `symmetric` sizes they are a congruence. Collective."""
        left, right = sinkhorn(self.pencil, communicator=self.communicator)
        inputs = self.communicator.sum(self.B.T @ left)
        outputs = self.communicator.sum(self.Ct.T @ right)
        # Sinkhorn's iteration is slow to move all states against all ports, so start with that done.
        tilt = np.sqrt(outputs.sum() / inputs.sum()) if inputs.any() and outputs.any() else 1.0
        gains = inputs * outputs + self.D.diagonal()
        ports = 1 / np.sqrt(np.where(gains > 0, gains, gains.max() or 1.0))
        rows = np.concatenate([left * tilt, ports])
        columns = np.concatenate([right / tilt, ports])

        more_rows, more_columns = sinkhorn(self.scaled(rows, columns), communicator=self.communicator)
        left, inputs = np.split(rows * more_rows, [len(left)])
        right, outputs = np.split(columns * more_columns, [len(right)])

        # A port's input and its output must get the same factor, or passivity would change.
        ports = power_of_two(np.sqrt(inputs * outputs))
        if symmetric:
            # A congruence keeps the symmetry that the sparse solvers use.
            both = power_of_two(np.sqrt(left * right))
            return Factors(both, both, ports)
        tilt = np.exp(np.log(inputs / outputs).mean() / 2)
        return Factors(power_of_two(left / tilt), power_of_two(right * tilt), ports)


def balance(system: System, rate: float | None = None) -> Balanced:
    """Even out the rows and columns of [[sE − A, B], [C, D]] at |s| = rate. Passivity is not affected."""
    rate = float(power_of_two(np.array(rate or typical_rate(system))))
    sizes = Sizes(rate * abs(system.E) + abs(system.A), abs(system.B), abs(system.C.T), abs(system.D))
    differences = (sizes.pencil - sizes.pencil.T, sizes.B - sizes.Ct, sizes.D - sizes.D.T)
    left, right, ports = sizes.balancing(symmetric=not any(abs(difference).sum() for difference in differences))
    scaled = System(
        scale_matrix(left, system.A, right),
        scale_matrix(left, system.B, ports),
        scale_matrix(ports, system.C, right),
        scale_matrix(ports, system.D, ports),
        scale_matrix(rate * left, system.E, right),
    )
    return Balanced(scaled, rate, left, right, ports)
