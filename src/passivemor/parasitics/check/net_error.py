"""The error of each net as it will be written, against the original net.

Hold the net's root. Let currents i enter its other terminals, and let the far end of each written capacitor have
its own voltage u. Then the terminals' voltages v and the currents j in those capacitors are

    v = Z i + T u,      j = Tᵀ i − Y u.

These hybrid parameters describe the net whatever is connected to it, and each block is compared on its own scale.
All are evaluated at real s, where an RC network's matrices are symmetric and definite.
"""

import numpy as np
from scipy import sparse

from passivemor.parasitics.check.delays import delay_errors
from passivemor.parasitics.check.lanczos import extreme_eigenvalues, noise
from passivemor.parasitics.nets import Nets, Resistors
from passivemor.parasitics.nodal import NodalSolver, laplacian

LOWER, HIGHER, TRANSFER, DELAY = range(4)
"""The columns of errors: an impedance has fallen or has risen, T or Y has changed, an Elmore delay has."""
FREQUENCY_STEP = 6.0


class Hybrid:
    """One version of the nets at one s."""

    def __init__(self, nets: Nets, resistors: Resistors, corner: int, ends: tuple[np.ndarray, ...]) -> None:
        (self.node, self.admittance, self.pool), self.pools = ends, len(nets.pools.node)
        self.terminals = np.flatnonzero(nets.terminal & ~nets.root)
        self.shunt = np.bincount(self.node, self.admittance, len(nets.net)).astype(float)
        self.solve = NodalSolver(resistors, corner, self.shunt, nets.root)
        self.lag = self.solve(self.shunt)
        self.drawn = np.add.reduceat(self.shunt * (1 - self.lag), nets.start[:-1])
        self.owner = nets.net[self.terminals]
        self.floating = self.lag[self.terminals] / np.sqrt(np.maximum(self.drawn, 1e-300))[self.owner]

    def driven(self, currents: np.ndarray) -> np.ndarray:
        """All nodes' voltages for currents into the terminals."""
        sources = np.zeros(len(self.shunt))
        sources[self.terminals] = currents
        return self.solve(sources)

    def Z(self, currents: np.ndarray) -> np.ndarray:
        common = np.bincount(self.owner, self.floating * currents)
        return self.driven(currents)[self.terminals] + self.floating * common[self.owner]

    def T(self, far: np.ndarray) -> np.ndarray:
        return self.solve(np.bincount(self.node, self.admittance * far[self.pool], len(self.shunt)))[self.terminals]

    def T_transposed(self, currents: np.ndarray) -> np.ndarray:
        return np.bincount(self.pool, self.admittance * self.driven(currents)[self.node], self.pools)


def impedance_errors(nets: Nets, written: Resistors, corner: int, old: Hybrid, new: Hybrid) -> np.ndarray:
    """For each net, how far the eigenvalues of Ẑ⁻¹Z reach above 1 and below it."""
    G, terminals = laplacian(written, corner, len(nets.net)) + sparse.diags(new.shunt), new.terminals
    rows, inner = G[terminals], NodalSolver(written, corner, new.shunt, nets.terminal)
    columns = rows.T

    def admittance(voltages: np.ndarray) -> np.ndarray:
        everywhere = -inner(columns @ voltages)
        everywhere[terminals] = voltages
        return rows @ everywhere

    start = noise(len(terminals)) * np.sqrt(G.diagonal()[terminals])
    low, high = extreme_eigenvalues(lambda i: new.Z(i) - old.Z(i), admittance, start, nets.net[terminals], len(nets))
    # Relative to the original, for a change of either sign.
    return np.column_stack([-low, high / np.maximum(1 - high, 1e-3)])


def transfer_errors(nets: Nets, old: Hybrid, new: Hybrid) -> np.ndarray:
    """For each net, the largest of three changes.

    When the net switches alone (u = 1): of the current that it draws, relatively, and of the voltage between any
    two terminals. When its neighbours switch (‖u‖₂ = 1): of that voltage again, found by Hager's iteration.
    """
    shift, owner = (new.lag - old.lag) * nets.terminal, nets.net[nets.pools.node]
    errors = abs(new.drawn - old.drawn) / np.maximum(old.drawn, 1e-300)
    errors = np.maximum(errors, nets.largest(shift) + nets.largest(-shift))
    far, place = noise(len(owner)), np.arange(len(shift))
    for _ in range(2):
        shift[new.terminals] = new.T(far) - old.T(far)
        probe = np.zeros(len(shift))
        for sign in (1, -1):
            probe[nets.largest(np.where(sign * shift >= nets.largest(sign * shift)[nets.net], place, 0))] += sign
        far = new.T_transposed(probe[new.terminals]) - old.T_transposed(probe[new.terminals])
        errors = np.maximum(errors, np.sqrt(np.bincount(owner, far**2, len(nets))))
    return errors


def errors_at(nets: Nets, written: Resistors, corner: int, s: float) -> np.ndarray:
    ends, pools = nets.ends, nets.pools
    far, net, one = np.arange(len(pools.node)), nets.net[pools.node[pools.grounded]], np.zeros(len(nets), int)
    one[net] = far[pools.grounded]
    far[pools.grounded] = one[net]  # A net's capacitors to ground have one far end.
    if (old := nets.solved.get((corner, s))) is None:
        original = ends.node, s * ends.capacitance[:, corner], far[ends.pool]
        old = nets.solved[corner, s] = Hybrid(nets, nets.resistors, corner, original)
    new = Hybrid(nets, written, corner, (pools.node, s * pools.capacitance[:, corner], far))
    transfer = transfer_errors(nets, old, new) if s else np.zeros(len(nets))
    return np.column_stack([impedance_errors(nets, written, corner, old, new), transfer])


def net_errors(
    nets: Nets, written: Resistors, top: float, slowest: np.ndarray, limit: float, at_dc: bool
) -> np.ndarray:
    """One row of errors for each net with its pools and the `written` resistors, for a band up to `top` rad/s.

    Below 1/`slowest`, its longest Elmore delay, a net's errors are linear in s. So the top of the band is enough
    for a fast net, and a slow one is checked in steps down to there. DC matters if conductances have changed.
    A net that has exceeded the `limit` is not checked further.
    """
    errors = np.zeros((len(nets), DELAY + 1))
    checks, s = [(top, np.ones(len(nets), bool))], top
    while (s * slowest > 1).any():
        checks.append((s / FREQUENCY_STEP, s * slowest > 1))
        s /= FREQUENCY_STEP
    for corner in range(written.conductance.shape[1]):
        if nets.one_driver is not None:
            errors[:, DELAY] = np.maximum(errors[:, DELAY], delay_errors(nets, written, corner, top))
        for s, needed in checks + [(0.0, checks[0][1])] * at_dc:
            if (chosen := needed & (errors.max(axis=1) <= limit)).any():
                found = errors_at(*nets.select(chosen, written), corner, s)
                errors[chosen, :DELAY] = np.maximum(errors[chosen, :DELAY], found)
    return np.nan_to_num(errors, nan=np.inf)
