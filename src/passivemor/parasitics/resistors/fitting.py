"""Adjusting the resistors that are left, so that they stand in for those that were shorted or dropped.

Many small changes add up in the few directions in which whole groups of terminals move together. A least-squares
fit takes those out: it minimizes ‖Ẑ^(-1/2) (Ẑ − Z) Z^(-1/2)‖_F at DC over the logarithms of the conductances,
which so stay positive. The coordinates of `distances` are the random probes that estimate that norm.
"""

import numpy as np

from passivemor.parasitics.nets import Nets, Resistors, typical
from passivemor.parasitics.network import NEW, rounded
from passivemor.parasitics.nodal import NodalSolver, incidence

NEWTON_STEPS, GRADIENT_STEPS = 2, 6


def newton_step(
    nets: Nets, written: Resistors, voltages: np.ndarray, currents: np.ndarray, damping: float
) -> np.ndarray:
    """The Gauss–Newton change of each conductance's logarithm, by conjugate gradients in all nets side by side."""
    net, corner = nets.net[written.first], written.conductance.shape[1] // 2
    used, ends = np.unique(np.r_[written.first, written.second], return_inverse=True)
    written = written._replace(first=ends[: len(net)], second=ends[len(net) :])
    rooted, inner = (NodalSolver(written, corner, 0.0, held[used]) for held in (nets.root, nets.kept))
    B, reached = incidence(written, len(used), np.sqrt(typical(written.conductance))), rooted(currents[used])
    drops, miss = B @ reached, (reached - voltages[used]) * nets.kept[used, None]
    residual = np.einsum("ij,ij->i", drops, B @ (miss - inner(B.T @ (B @ miss))))
    diagonal = np.einsum("ij,ij->i", drops, drops) ** 2 + damping
    change, direction, size = np.zeros(len(net)), np.zeros(len(net)), np.ones(len(nets))
    for _ in range(GRADIENT_STEPS):
        size, before = np.bincount(net, residual**2 / diagonal, len(nets)) + 1e-300, size
        direction = residual / diagonal + (size / before)[net] * direction
        sources = B.T @ (direction[:, None] * drops)
        image = np.einsum("ij,ij->i", drops, B @ (rooted(sources) - inner(sources))) + damping * direction
        step = (size / (np.bincount(net, direction * image, len(nets)) + 1e-300))[net]
        change, residual = change + step * direction, residual - step * image
    return np.clip(np.nan_to_num(change), -1, 1)


def fitted(nets: Nets, written: Resistors, voltages: np.ndarray, currents: np.ndarray, tolerance: float) -> Resistors:
    """With conductances such that the `currents` into the kept nodes give about the original's `voltages` there."""
    for _ in range(NEWTON_STEPS):
        # With this damping, a resistor whose whole effect is under the tolerance is hardly changed.
        factor = np.exp(newton_step(nets, written, voltages, currents, tolerance**2))
        written = written._replace(conductance=written.conductance * factor[:, None], place=np.full(len(factor), NEW))
    return written._replace(conductance=1 / rounded(1 / written.conductance))
