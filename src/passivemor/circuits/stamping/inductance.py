"""The inductance matrix, and the test that it stores no negative energy."""

import numpy as np
import scipy.sparse as sparse

from passivemor.circuits.circuit import Branches, Circuit
from passivemor.circuits.stamping.assembly import Triplets
from passivemor.errors import InputError
from passivemor.ranks.ownership import Ownership
from passivemor.ranks.routing import Routing
from passivemor.systems.definiteness import is_semidefinite

DENSE_UP_TO = 400
"""The most inductors that are ranked by an eigenvector, for a message."""
NAMED = 12
"""The most inductors that a message names."""


def inductance_matrix(circuit: Circuit) -> Triplets:
    """This rank's entries Lᵢⱼ = kᵢⱼ √(LᵢLⱼ). An indefinite set is refused, even if no port sees it. Collective."""
    inductors = circuit.inductor_owners()
    henries = circuit.inductors.value
    couplings = circuit.couplings
    first = inductors.fetch(henries, couplings.plus)
    second = inductors.fetch(henries, couplings.minus)
    acts = (first != 0) & (second != 0)
    unphysical = couplings.select(acts & ((first < 0) | (second < 0))).earliest(circuit.communicator)
    if unphysical:
        raise InputError(f"{circuit.names.element(unphysical.origin[0])} couples a negative inductance")
    couplings = couplings.select(acts)
    require_semidefinite(circuit, couplings, inductors)

    mutual = couplings.value * np.sqrt(first[acts] * second[acts])
    # With the ends in order, repeated couplings add up alike on both sides of the diagonal.
    lower = np.minimum(couplings.plus, couplings.minus)
    higher = np.maximum(couplings.plus, couplings.minus)
    diagonal = inductors.own_indices()
    return Triplets(np.r_[diagonal, lower, higher], np.r_[diagonal, higher, lower], np.r_[henries, mutual, mutual])


def require_semidefinite(circuit: Circuit, couplings: Branches, inductors: Ownership) -> None:
    """Refuse coefficients k whose matrix, with 1 on its diagonal, is indefinite. Collective."""
    communicator = circuit.communicator
    row_sums = np.zeros(len(inductors.own))
    for end in (couplings.plus, couplings.minus):
        inductors.accumulate(np.add, row_sums, end, abs(couplings.value))
    if communicator.all(np.all(row_sums <= 1)):
        return

    # Without diagonal dominance it takes a factorization, for which rank 0 gathers the coefficients.
    to_root = Routing(communicator, np.zeros(len(couplings), np.int8))
    rows, columns, values = map(to_root.forward, (couplings.plus, couplings.minus, couplings.value))

    def find_culprits() -> np.ndarray:
        one_way = sparse.csr_array((values, (rows, columns)), shape=(inductors.total, inductors.total))
        K = (one_way + one_way.T + sparse.eye_array(inductors.total)).tocsr()
        return np.empty(0, int) if is_semidefinite(K) else culprits(K)

    members = communicator.on_root(find_culprits)
    if len(members):
        origins = inductors.fetch(circuit.inductors.origin, members[:NAMED])
        first, *others = (circuit.names.element(origin) for origin in origins)
        named = ", ".join([first, *(other.split(" (")[0] for other in others)])
        more = f" and {len(members) - NAMED:,} more" if len(members) > NAMED else ""
        raise InputError(
            f"the inductance matrix of {named}{more} is indefinite: "
            "no real coils have these coupling coefficients together"
        )


def culprits(K: sparse.csr_array) -> np.ndarray:
    """Coupled inductors whose matrix is indefinite, the most involved first if they are many."""
    from scipy.sparse.csgraph import connected_components

    # Bisect for the first set of coupled coils that is indefinite.
    high, labels = connected_components(K, directed=False)
    low = 0
    while high - low > 1:
        middle = (low + high) // 2
        half = np.flatnonzero((labels >= low) & (labels < middle))
        if is_semidefinite(K[half][:, half]):
            low = middle
        else:
            high = middle
    members = np.flatnonzero(labels == low)
    if len(members) <= NAMED:
        return members
    block = K[members][:, members]
    if len(members) > DENSE_UP_TO:
        involvement = abs(block).sum(axis=1)
    else:
        involvement = abs(np.linalg.eigh(block.toarray()).eigenvectors[:, 0])
    return members[np.argsort(-involvement, kind="stable")]
