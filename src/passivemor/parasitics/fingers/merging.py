"""Merging fingers: which nodes are joined, which lines go, and how the line that is left changes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from passivemor.formats.spice.editing import Replacement
from passivemor.formats.spice.located import Word
from passivemor.parasitics.fingers.losses import JoinedNets, find_ports
from passivemor.parasitics.fingers.parallel import find_parallel, turned
from passivemor.parasitics.fingers.recognition import BULK_WORD
from passivemor.parasitics.fingers.splitting import LargestLoss, first_members, joined_sets, split_groups
from passivemor.parasitics.fingers.transistors import DRAIN, GATE, JUNCTION_FIELDS, SOURCE, Fingers, tabulate_fingers
from passivemor.parasitics.graphs import row_numbers
from passivemor.parasitics.job import Job
from passivemor.parasitics.spice.design import SpiceParasitics
from passivemor.parasitics.spice.nodes import Nodes
from passivemor.parasitics.spice.survey import Survey
from passivemor.units import counted

ROUNDING_OHMS = 1e-7
"""A smaller loss is only the rounding of the solves, and is reported as none."""
WORTH_SUGGESTING = 0.2
FEWEST_WORTH_SUGGESTING = 16
"""The option is suggested if it would remove this share of the devices, and this many."""


@dataclass(frozen=True)
class MergedTransistors:
    joined: np.ndarray
    """For each node, the one that stands for it."""
    removed: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows of the fingers that went."""
    replacements: list[Replacement] = field(default_factory=list)
    """The changes to the fields of those that stand for them."""
    lost_resistance: float = 0.0
    lost_at: str | None = None
    notices: tuple[str, ...] = ()


def keep_fingers(design: SpiceParasitics) -> MergedTransistors:
    """Merge nothing, but say if that would pay. The count is quick, as it does not compare the parameters."""
    nodes = design.nodes
    unmerged = MergedTransistors(np.arange(len(nodes), dtype=np.int32))
    terminals = nodes.terminals
    is_counted = design.is_transistor[terminals.row] & (terminals.position < BULK_WORD)
    rows, finger = np.unique(terminals.row[is_counted], return_inverse=True)
    if len(rows) < FEWEST_WORTH_SUGGESTING:
        return unmerged
    nets = np.full((len(rows), SOURCE + 1), -1)
    nets[finger, terminals.position[is_counted] - 1] = nodes.net[terminals.node[is_counted]]
    nets = nets[(nets >= 0).all(axis=1)]
    nets = turned(nets, nets[:, DRAIN] > nets[:, SOURCE])
    spare = len(nets) - len(np.unique(row_numbers(nets)))
    devices = design.survey.count_devices()
    if spare < max(FEWEST_WORTH_SUGGESTING, WORTH_SUGGESTING * devices):
        return unmerged
    notice = (
        f"about {spare:,} of the {devices:,} devices are fingers in parallel with others; --merge-fingers makes one "
        "device of each such set, which often simulates ten times faster"
    )
    return replace(unmerged, notices=(notice,))


def merge_fingers(design: SpiceParasitics, job: Job) -> MergedTransistors:
    """Make one device of each set of parallel fingers, as far as the wires between them allow."""
    nodes = design.nodes
    survey = design.survey
    job.progress("finding parallel fingers")
    is_free, notices = free_transistors(design)
    fingers = tabulate_fingers(design.transistor_lines, is_free, nodes, design.parameters)
    is_unclear = is_free.copy()
    if fingers is not None:
        is_unclear[fingers.row] = False
    notices += unmerged_notices(
        survey, is_unclear, "a random value, a flag, or a model whose noise or current m= may not multiply"
    )
    if fingers is None:
        return MergedTransistors(np.arange(len(nodes), dtype=np.int32), notices=tuple(notices))

    is_pin = nodes.pins | nodes.is_fixed
    parallel = find_parallel(fingers, nodes, is_pin, nodes.in_net_with(design.frozen))
    terminals = turned(fingers.nodes, parallel.is_turned)
    group, loss = limit_losses(fingers, terminals, parallel.group, ~parallel.is_stacked, nodes, is_pin, job)

    leaders = first_members(group)
    is_leader = np.zeros(len(fingers), bool)
    is_leader[leaders] = True
    has_loss = loss.ohms > ROUNDING_OHMS
    return MergedTransistors(
        joined=representatives(joined_sets(len(nodes), terminals, group), is_pin, terminals[leaders]),
        removed=fingers.row[~is_leader],
        replacements=list(merged_fields(survey, fingers, group, leaders, parallel.is_turned)),
        lost_resistance=loss.ohms if has_loss else 0.0,
        lost_at=survey.statements.name(fingers.row[loss.finger]) if has_loss else None,
        notices=tuple(notices),
    )


def free_transistors(design: SpiceParasitics) -> tuple[np.ndarray, list[str]]:
    """For each row, whether it is a transistor that nothing forbids to merge; and a notice for each cause."""
    survey = design.survey
    is_free = design.is_transistor & ~design.left_alone.rows
    notices = []
    for is_barred, cause in (
        (design.mentions.named_rows, "a name that an output or a script uses"),
        (survey.is_multiplied(), "a place inside an instance with m=, which in ngspice overrides its own m="),
    ):
        notices += unmerged_notices(survey, is_free & is_barred, cause)
        is_free &= ~is_barred
    return is_free, notices


def unmerged_notices(survey: Survey, is_unmerged: np.ndarray, cause: str) -> list[str]:
    if not is_unmerged.any():
        return []
    first = int(is_unmerged.argmax())
    example = f"{survey.statements.name(first)} ({survey.statements.place(first)})"
    return [f"did not merge {counted(int(is_unmerged.sum()), 'transistor')} with {cause}, such as {example}"]


def limit_losses(
    fingers: Fingers,
    terminals: np.ndarray,
    group: np.ndarray,
    is_measured: np.ndarray,
    nodes: Nodes,
    is_pin: np.ndarray,
    job: Job,
) -> tuple[np.ndarray, LargestLoss]:
    """The groups once those are split whose joins would short too much wire, and the largest loss that is left."""
    leaders = first_members(group)[group]
    has_joins = nodes.in_net_with(terminals[terminals != terminals[leaders]]) & is_measured
    if not has_joins.any():
        return group, LargestLoss(0.0, -1)
    is_finger = np.zeros(len(nodes.survey.owners), bool)
    is_finger[fingers.row] = True
    is_other = is_pin.copy()
    is_other[nodes.terminals.node[~is_finger[nodes.terminals.row]]] = True
    joined_nets = JoinedNets.of(nodes, has_joins, nodes.is_outer, is_other, job.band.top)
    # A dummy has its gate on the net of both its ends, or both ends on one node: its channel carries nothing.
    nets = nodes.net[terminals]
    is_off = (nets[:, DRAIN] == nets[:, SOURCE]) & (nets[:, GATE] == nets[:, SOURCE])
    is_off |= terminals[:, DRAIN] == terminals[:, SOURCE]
    own_terminals = joined_nets.number[terminals]
    ports = find_ports(joined_nets, own_terminals, group, fingers.siemens, is_off)
    is_between_pins = nodes.in_net_with(nodes.is_outer)[terminals[:, [DRAIN, SOURCE]]].all(axis=1) & ~is_off
    return split_groups(joined_nets, ports, own_terminals, group, is_between_pins, job)


def representatives(sets: np.ndarray, is_pin: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """For each node, the one that names its set: a pin, or else a preferred node, or else the first."""
    is_preferred = np.zeros(len(sets), bool)
    is_preferred[preferred] = True
    order = np.lexsort((~is_preferred, ~is_pin, sets))
    return order[np.searchsorted(sets[order], sets)].astype(np.int32)


def merged_fields(
    survey: Survey, fingers: Fingers, group: np.ndarray, leaders: np.ndarray, is_turned: np.ndarray
) -> Iterator[Replacement]:
    """Give the first finger of each group the sum of their m, and their mean junctions. All else keeps its text."""
    is_against_leader = is_turned != is_turned[leaders][group]
    junctions = np.where(is_against_leader[:, None, None], fingers.junctions[:, :, ::-1], fingers.junctions)
    copies = np.bincount(group, fingers.copies)
    means = np.zeros((len(leaders), *junctions.shape[1:]))
    weights = fingers.copies / copies[group]
    np.add.at(means, group, junctions * weights[:, None, None])
    names = [name for pair in JUNCTION_FIELDS for name in pair]

    located = survey.located
    for number in np.flatnonzero(np.bincount(group) > 1).tolist():
        leader = leaders[number]
        changed = {"m": copies[number]}
        for name, mean, own in zip(names, means[number].flat, junctions[leader].flat, strict=True):
            if not (math.isnan(own) or math.isclose(mean, own)):
                changed[name] = mean
        row = fingers.row[leader]
        yield from with_fields(located.words_of(located.starts[row], survey.split.stops[row]), changed)


def with_fields(words: list[Word], numbers: dict[str, float]) -> Iterator[Replacement]:
    """The edits that give some fields of a line new numbers. A field that it lacks is added at its end."""
    texts = {name: f"{number:.8g}" for name, number in numbers.items()}
    for name, sign, value in zip(words, words[1:], words[2:], strict=False):
        key = name.text.lower().removeprefix("params:")
        if sign.text == "=" and key in texts:
            yield Replacement(value.start, value.stop, texts.pop(key))
    for key, text in texts.items():
        yield Replacement(words[-1].stop, words[-1].stop, f" {key}={text}")
