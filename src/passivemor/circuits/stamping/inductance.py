"""The inductance matrix, and the test that it stores no negative energy."""

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Circuit
from passivemor.errors import InputError
from passivemor.systems.definiteness import is_semidefinite

DENSE_UP_TO = 400
NAMED = 12


def culprits(K: sparse.csr_array) -> np.ndarray:
    """Coupled inductors whose matrix is indefinite, the most involved first if they are few."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(K, directed=False)
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        half = np.flatnonzero((labels >= low) & (labels < middle))
        low, high = (middle, high) if is_semidefinite(K[half][:, half]) else (low, middle)
    members = np.flatnonzero(labels == low)
    if len(members) <= NAMED:
        return members
    block = K[members][:, members]
    if len(members) > DENSE_UP_TO:
        return members[np.argsort(-abs(block).sum(axis=1), kind="stable")]
    return members[np.argsort(-abs(np.linalg.eigh(block.toarray())[1][:, 0]), kind="stable")]


def inductance_matrix(circuit: Circuit) -> sparse.csr_array:
    """Lᵢⱼ = kᵢⱼ √(LᵢLⱼ). An indefinite set is refused, even if no port sees it."""
    inductors, couplings = circuit.inductors, circuit.couplings
    henries = inductors.value
    couplings = couplings.select((henries[couplings.plus] != 0) & (henries[couplings.minus] != 0))
    L = sparse.diags_array(henries, format="csr", shape=(len(henries),) * 2)
    if len(couplings):
        for at in np.flatnonzero((henries[couplings.plus] < 0) | (henries[couplings.minus] < 0))[:1]:
            raise InputError(f"{circuit.names.element(couplings.origin[at])} couples a negative inductance")
        ends = np.minimum(couplings.plus, couplings.minus), np.maximum(couplings.plus, couplings.minus)
        upper = sparse.coo_array((couplings.value, ends), shape=L.shape).tocsr()
        K = (upper + upper.T + sparse.eye_array(len(henries))).tocsr()
        if abs(K).sum(axis=1).max() > 2 and not is_semidefinite(K):
            origins = inductors.origin[culprits(K)]
            named = [
                circuit.names.element(origins[0]),
                *(circuit.names.element(o).split(" (")[0] for o in origins[1:NAMED]),
            ]
            more = f" and {len(origins) - NAMED:,} more" if len(origins) > NAMED else ""
            raise InputError(
                f"the inductance matrix of {', '.join(named)}{more} is indefinite: "
                "no real coils have these coupling coefficients together"
            )
        mutual = upper.tocoo()
        mutual.data = mutual.data * np.sqrt(henries[mutual.row] * henries[mutual.col])
        L = (L + mutual + mutual.T).tocsr()
    return L
