"""Diagonal scalings that take the units out of a system.

`equilibrate` gives a congruence, which keeps a matrix semidefinite. `sinkhorn` scales rows and columns apart.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from passivemor.systems.descriptor import Matrix, System

PENCIL_SWEEPS = 8
"""Each sweep halves the logarithm of the imbalance, so these bring forty decades to within a factor of two."""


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
    entries *= 1 + 2e-16 * random.standard_normal(entries.shape)
    return M


def equilibrate(M: Matrix, sweeps: int = 30) -> np.ndarray:
    """The diagonal d for which every row and column of the congruence d·M·d peaks at about 1 (Ruiz's iteration)."""
    size = sparse.csr_array(abs(M).maximum(abs(M.T))) if sparse.issparse(M) else np.maximum(abs(M), abs(M.T))
    scale = np.ones(M.shape[0])
    for _ in range(sweeps):
        if sparse.issparse(size):
            peaks, used = np.zeros(len(scale)), np.diff(size.indptr) > 0
            peaks[used] = np.maximum.reduceat(size.data * scale[size.indices], size.indptr[:-1][used])
        else:
            peaks = (size * scale).max(axis=1, initial=0)
        peaks = np.where(peaks > 0, peaks * scale, 1.0)
        scale /= np.sqrt(peaks)
        if abs(peaks - 1).max(initial=0) < (0.1 if sparse.issparse(size) else 1e-3):
            break
    return scale


def pencil_scale(system: System, rate: float) -> np.ndarray:
    """The equilibration of sE − A at |s| = rate, in powers of two, so that it changes no digit."""
    return power_of_two(equilibrate(rate * abs(system.E) + abs(system.A), PENCIL_SWEEPS))


def sinkhorn(size: Matrix, sweeps: int = 60) -> tuple[np.ndarray, np.ndarray]:
    """Row and column factors that bring every row and column sum of a non-negative matrix near 1."""
    rows, columns = np.ones(size.shape[0]), np.ones(size.shape[1])
    for sweep in range(sweeps):
        # Half steps at first, so that rows and columns share what a symmetric matrix needs.
        sums = rows * (size @ columns), columns * (size.T @ rows)
        row_step, column_step = (np.where(total > 0, total, 1.0) for total in sums)
        if sweep < 8:
            rows, columns = rows / np.sqrt(row_step), columns / np.sqrt(column_step)
        elif abs(np.log(row_step)).max(initial=0) < 0.01:
            break
        else:
            rows = rows / row_step
            total = columns * (size.T @ rows)
            columns = columns / np.where(total > 0, total, 1.0)
    return rows, columns


def local_rates(system: System, rate: float) -> np.ndarray:
    """|A| over |E| in each row that has both, after balancing them at `rate`: a rough picture of the poles."""
    E, A = abs(system.E), abs(system.A)
    _, columns = sinkhorn(rate * E + A, 20)
    inertia, force = E @ columns, A @ columns
    both = (inertia > 0) & (force > 0)
    return force[both] / inertia[both]


def typical_rate(system: System) -> float:
    """A frequency in the middle of the system's dynamics, in rad/s, from the sizes of its entries alone."""
    inertia, force = abs(system.E).sum(), abs(system.A).sum()
    rate = float(force / inertia) if inertia and force else 1.0
    for _ in range(6):
        rates = local_rates(system, rate)
        previous, rate = rate, float(np.exp(np.log(rates).mean())) if len(rates) else rate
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


def balance(system: System, rate: float | None = None) -> Balanced:
    """Even out the rows and columns of [[sE − A, B], [C, D]] at |s| = rate. Passivity is not affected."""
    rate = float(power_of_two(np.array(rate or typical_rate(system))))
    n = system.order
    pencil = rate * abs(system.E) + abs(system.A)
    left, right = sinkhorn(pencil)
    B, C = abs(system.B).T @ left, abs(system.C) @ right
    # Sinkhorn's iteration is slow to move all states against all ports, so start with that done.
    if B.any() and C.any():
        tilt = np.sqrt(C.sum() / B.sum())
        left, right = left * tilt, right / tilt
    gain = B * C + abs(system.D).diagonal()
    ports = 1 / np.sqrt(np.where(gain > 0, gain, gain.max() or 1.0))
    blocks = [[pencil, abs(system.B)], [abs(system.C), abs(system.D)]]
    whole = sparse.block_array(blocks, format="csr") if system.is_sparse else np.block(blocks)
    rows, columns = np.concatenate([left, ports]), np.concatenate([right, ports])
    more_rows, more_columns = sinkhorn(scale_matrix(rows, whole, columns))
    rows, columns = rows * more_rows, columns * more_columns
    tilt = np.exp(np.log(rows[n:] / columns[n:]).mean() / 2)
    left, right, ports = map(power_of_two, (rows[:n] / tilt, columns[:n] * tilt, np.sqrt(rows[n:] * columns[n:])))
    if not abs(whole - whole.T).sum():
        # A congruence keeps the symmetry that the sparse solvers use.
        left = right = power_of_two(np.sqrt(rows[:n] * columns[:n]))
    scaled = System(
        scale_matrix(left, system.A, right),
        scale_matrix(left, system.B, ports),
        scale_matrix(ports, system.C, right),
        scale_matrix(ports, system.D, ports),
        scale_matrix(rate * left, system.E, right),
    )
    return Balanced(scaled, rate, left, right, ports)
