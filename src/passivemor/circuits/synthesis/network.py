"""A passive network: resistors, capacitors and inductors with positive values, joined by gyrators.

Nothing in it can generate energy, however its values are rounded. All its loss lies in resistors, so by Nyquist's
theorem it has the thermal noise that its response implies.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as linalg

from passivemor.circuits.synthesis.foster import FosterBranch
from passivemor.circuits.synthesis.realization import Realization


@dataclass(frozen=True)
class PassiveNetwork:
    """Foster branches in parallel with a core.

    The core's conductance is a diagonal of resistors plus a skew matrix of gyrators. Only between its ports may there
    be symmetric entries, and they are those of resistors.
    """

    topology: str
    branches: tuple[FosterBranch, ...]
    core: Realization

    @property
    def entries(self) -> int:
        """About how many elements it has."""
        return self.core.entries + sum(branch.as_gyrators().entries for branch in self.branches)

    def transfer(self, s: np.ndarray, center: float) -> np.ndarray:
        """H(s) at each point. `center` is amid their moduli."""
        H = self.core.transfer(s, center)
        for branch in self.branches:
            H += branch.transfer(s)
        return H


def in_parallel(parts: Sequence[Realization]) -> Realization:
    """The realization whose response is the sum of those of the parts."""
    inner = linalg.block_diag(*(part.conductance[: part.order, : part.order] for part in parts))
    inputs = np.vstack([part.conductance[: part.order, part.order :] for part in parts])
    outputs = np.hstack([part.conductance[part.order :, : part.order] for part in parts])
    D = np.sum([part.conductance[part.order :, part.order :] for part in parts], axis=0)
    offsets = np.cumsum([0, *(part.order for part in parts)])
    inductive = [int(offset) + node for offset, part in zip(offsets, parts, strict=False) for node in part.inductive]
    return Realization(
        np.concatenate([part.storage for part in parts]),
        np.block([[inner, inputs], [outputs, D]]),
        np.vstack([part.derivative for part in parts]),
        tuple(inductive),
    )
