"""The passive networks that may realize a model, from the sparsest to the safest. The caller checks each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from passivemor.circuits.synthesis.darlington import (
    RESIDUAL_ROUNDING,
    SplitLoss,
    as_ladder,
    as_resonators,
    beyond_rank,
    split_as_given,
    split_minimally,
)
from passivemor.circuits.synthesis.deflation import plain_realization, standard_realizations
from passivemor.circuits.synthesis.foster import foster_branch
from passivemor.circuits.synthesis.modal import Mode, find_modes, with_modes
from passivemor.circuits.synthesis.network import PassiveNetwork
from passivemor.circuits.synthesis.pivots import node_scales
from passivemor.circuits.synthesis.realization import EPSILON, NOISE, Realization, skew_part, symmetric_part
from passivemor.systems.descriptor import System

FOSTER_SHARES = (1.0, 0.9, 0.7, 0.4)
"""The shares of the possible Foster branches that are tried, the slowest modes first. The modes that are left may need
the others' loss to be passive, most of all that of their neighbours beyond the band."""
DENSE_STATES_PER_PORT = 3
"""With so few states, a ladder's matrix has no room to fill in."""
LEAK_SHARES = (0.3, 0.01)
"""The shares of the least damping that are tried as a leak in every resonator."""


@dataclass(frozen=True)
class Leeway:
    """What a network may differ by from its model without a deviation that counts."""

    share: float
    """Relative to a mode's own size."""
    conductance: float
    """Added to an entry of the response."""
    leak: float
    """By which all poles move, in rad/s."""
    slowest: float
    top: float
    """The lowest and the highest rate that matter, in rad/s."""


def candidate_networks(model: System, leeway: Leeway) -> Iterator[PassiveNetwork]:
    """Networks for a dense model whose form shows its passivity."""
    standards = []
    for standard in standard_realizations(model, leeway.top):
        standards.append(standard)
        if not standard.inductive:
            yield from foster_networks(standard, leeway)
        for name, core in darlington_cores(standard, leeway):
            yield PassiveNetwork(name, (), core)
    for realization in (*standards, plain_realization(model)):
        yield PassiveNetwork("dense", (), split_as_given(realization).with_loss_nodes())


def foster_networks(standard: Realization, leeway: Leeway) -> Iterator[PassiveNetwork]:
    """Foster branches for the modes that have one, in parallel with a core for what they leave."""
    modes = find_modes(standard, leeway.slowest)
    if modes is None:
        return
    for negligible in (leeway.share, NOISE):
        possible = [(k, foster_branch(mode, negligible)) for k, mode in enumerate(modes)]
        branches = [(k, branch) for k, branch in possible if branch is not None]
        for count in dict.fromkeys(int(share * len(branches)) for share in FOSTER_SHARES):
            if modes and not count:
                break
            taken = dict(branches[:count])
            others = [mode for k, mode in enumerate(modes) if k not in taken]
            rest = remainder(standard, others, [branch.feedthrough for branch in taken.values()])
            for name, core in darlington_cores(rest, leeway):
                yield PassiveNetwork(f"Foster and {name}" if others else "Foster", tuple(taken.values()), core)


def remainder(standard: Realization, modes: list[Mode], feedthroughs: list[np.ndarray]) -> Realization:
    """The realization with only these modes, and without the feedthroughs that the others took with them."""
    D = standard.conductance[standard.order :, standard.order :]
    rest = D - sum(feedthroughs)
    terms = abs(D) + sum(abs(feedthrough) for feedthrough in feedthroughs)
    rest[abs(rest) <= 4 * EPSILON * terms] = 0
    return with_modes(standard, modes, rest)


def darlington_cores(standard: Realization, leeway: Leeway) -> Iterator[tuple[str, Realization]]:
    """Cores with a loss node for each port at most, and the names of their forms. None come if the model is active."""
    if not standard.order:
        yield "resistors", resistive_core(standard, leeway.conductance)
        return
    to_pins = np.eye(len(standard.conductance))
    if floats(standard, leeway.share):
        standard, to_pins = against_last_port(standard)

    found = least_loss_split(standard, leeway)
    if found is None:
        return
    standard, split = found

    def core(split: SplitLoss, loss_first: bool) -> Realization:
        size = len(split.factor)  # States that no port sees are gone.
        return split.transformed(to_pins[-size:, -size:]).with_loss_nodes(loss_first)

    def unpivoted(network: Realization) -> int:
        return node_scales(network, leeway.slowest).unpivoted

    cores = [("Darlington ladder", core(as_ladder(split), loss_first=True))]
    # With little loss, the damping that a ladder passes on is too weak for a pivot.
    is_dense_anyway = standard.order <= DENSE_STATES_PER_PORT * standard.ports
    if unpivoted(cores[0][1]) > len(standard.inductive) and not is_dense_anyway:
        leaky = split_with_leak(standard, leeway)
        if leaky is not None:
            cores.append(("Darlington resonators", core(as_resonators(leaky), loss_first=False)))
    yield from sorted(cores, key=lambda named: unpivoted(named[1]))


def least_loss_split(standard: Realization, leeway: Leeway) -> tuple[Realization, SplitLoss] | None:
    """The split with the fewest loss nodes, and the model that it belongs to, which may have a trace of loss added."""
    outer = len(standard.conductance) - standard.capacitors
    if beyond_rank(standard.conductance, outer) <= RESIDUAL_ROUNDING:
        return standard, split_as_given(standard, most=outer)

    for model in (standard, with_trace_of_loss(standard, leeway)):
        minimal = split_minimally(model, middle_rate(poles_of(model), leeway.slowest))
        if minimal is not None:
            return model, minimal
    return None


def with_trace_of_loss(standard: Realization, leeway: Leeway) -> Realization:
    """The model with as much loss as does not count. No loss at some frequency makes a Riccati equation singular."""
    trace = np.zeros(len(standard.conductance))
    trace[: standard.capacitors] = leeway.leak
    trace[standard.order :] = leeway.conductance
    return replace(standard, conductance=standard.conductance + np.diag(trace))


def split_with_leak(standard: Realization, leeway: Leeway) -> SplitLoss | None:
    """The split in which every state has a resistor of its own: as large a one as the model has loss to spare."""
    lossy = with_trace_of_loss(standard, leeway)
    poles = poles_of(lossy)
    least_damping = max(-poles.real.max(), 0.0)
    for leak in (*(share * least_damping for share in LEAK_SHARES), leeway.leak / 2):
        split = split_minimally(lossy, middle_rate(poles, leeway.slowest), leak)
        if split is not None:
            return split
    return None


def poles_of(standard: Realization) -> np.ndarray:
    n = standard.capacitors
    return -np.linalg.eigvals(standard.conductance[:n, :n])


def middle_rate(poles: np.ndarray, slowest: float) -> float:
    """The center for a Cayley transform, whose rounding grows with a pole's distance from it on a logarithmic axis."""
    rates = np.maximum(abs(poles), slowest)
    return float(np.exp(np.log(rates[rates > 0]).mean())) if rates.any() else 1.0


def floats(standard: Realization, negligible: float) -> bool:
    """Whether no state is moved by a voltage that is common to all ports, or draws a current that is."""
    n = standard.order
    S = standard.conductance
    inputs = S[:n, n:]
    outputs = S[n:, :n].T
    sizes = np.maximum(abs(inputs), abs(outputs)).max(axis=1)
    sums = np.maximum(abs(inputs.sum(axis=1)), abs(outputs.sum(axis=1)))
    return standard.ports > 1 and bool(np.all(sums <= negligible * sizes + NOISE * sizes.max()))


def against_last_port(standard: Realization) -> tuple[Realization, np.ndarray]:
    """A floating model with its other ports measured from the last, which no state then touches; and the way back."""
    n = standard.order
    from_last = np.eye(len(standard.conductance))
    from_last[n:, -1] = 1
    S = from_last.T @ standard.conductance @ from_last
    S[:n, -1] = 0
    S[-1, :n] = 0
    D = standard.conductance[n:, n:]
    if abs(S[-1, -1]) <= 4 * EPSILON * abs(D).sum():
        S[:, -1] = 0
        S[-1] = 0
    return replace(standard, conductance=S), np.linalg.inv(from_last)


def resistive_core(constant: Realization, noise: float) -> Realization:
    """A realization without states as resistors between its ports, or with loss nodes where no such resistors exist."""
    D = constant.conductance
    loss = symmetric_part(D)
    between = -loss
    np.fill_diagonal(between, 0)
    to_ground = loss.sum(axis=1)
    noise = max(noise, 4 * EPSILON * abs(D).max())
    if min(between.min(), to_ground.min()) < -noise:
        return split_as_given(constant).with_loss_nodes()

    between[between <= noise] = 0
    to_ground[to_ground <= noise] = 0
    gyrators = skew_part(D)
    gyrators[abs(gyrators) <= noise] = 0
    return replace(constant, conductance=np.diag(to_ground + between.sum(axis=1)) - between + gyrators)
