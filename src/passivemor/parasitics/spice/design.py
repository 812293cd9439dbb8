"""A SPICE or DSPF design with its devices, shrunk and written as the same kind of file."""

from collections.abc import Sequence
from os import PathLike

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.pieces import Pieces
from passivemor.formats.spice.dspf import NET
from passivemor.formats.spice.located import Located
from passivemor.formats.spice.netlist_text import safe_name
from passivemor.formats.spice.parser import parse
from passivemor.parasitics.design import Counts, Rewritten
from passivemor.parasitics.job import Job
from passivemor.parasitics.models.macromodels import LinearNetwork, Macromodel, shrink_linear
from passivemor.parasitics.network import NetTable, ShrunkNetwork
from passivemor.parasitics.spice.constants import Constants
from passivemor.parasitics.spice.mentions import Mentions
from passivemor.parasitics.spice.nodes import Nodes
from passivemor.parasitics.spice.output import Output
from passivemor.parasitics.spice.survey import Survey
from passivemor.units import counted, quantity


def shrink_spice(path: str | PathLike[str], job: Job, keep: Sequence[str] = (), subckt: str | None = None) -> Rewritten:
    """Shrink the constant linear elements of a netlist, and leave every other line as it is."""
    job.progress(f"reading {path}")
    survey = Survey(Located(parse(path, keep_text=True)), subckt)
    job.progress("finding the nodes that stay")
    split = survey.located.split(survey.located.starts, instances=survey.cell_names)
    mentions = Mentions(survey, split, keep)
    named = mentions.named_rows()
    constants = Constants(survey, mentions, named)
    nodes = Nodes(survey, constants, mentions, named)
    notices = [*top_level_notices(survey, nodes), *constants.notices, *mentions.notices, *file_notices(survey, nodes)]
    names, is_dspf = nodes.names(), bool((survey.records.kind == NET).any())
    R, C, L, K = map(nodes.branches, "rclk")
    network = LinearNetwork(R, C, L, K, nodes.stays, nodes.pins)
    # DSPF has no place for a model's controlled sources, and ngspice misreads some names on their lines.
    shrunk, models = shrink_linear(network, job, lambda k: not is_dspf and safe_name(names.text(k)) == names.text(k))
    job.progress("writing the elements")
    output = Output(nodes, shrunk, split.stops, models)
    if len(output.edits):
        sign(output, job)
    before, after = sizes(nodes, output, shrunk, models)
    nets = NetTable.join([shrunk.nets, *(model.row for model in models)])
    lost = R.select(shrunk.is_shorted(R))
    is_cell = (survey.targets >= 0) & survey.is_shrunk[survey.targets]
    return Rewritten(
        "DSPF" if is_dspf else "SPICE",
        before,
        after,
        nets,
        NetNames(survey, nodes, names, nets.node),
        output.edits.text,
        devices=int((survey.is_shrunk[survey.owners] & ~survey.has_letter("rclkvi.") & ~is_cell).sum()),
        shorted=shrunk.shorted,
        shorted_by_net=np.bincount(shrunk.net[np.maximum(lost.plus, lost.minus)], minlength=len(nets)),
        reduced_parts=len(models),
        notices=tuple(dict.fromkeys([*notices, *shrunk.notices])),
    )


class NetNames:
    """A net has the name of its `*|NET` record or of one of its nodes, after its subcircuit's if there are several."""

    def __init__(self, survey: Survey, nodes: Nodes, names: Pieces, first_nodes: np.ndarray) -> None:
        self.names, records = names[first_nodes], survey.records
        callers = nodes.caller[nodes.owners[first_nodes]]
        self.owners = np.where(callers >= 0, survey.owners[callers], nodes.owners[first_nodes])
        self.cells = [definition.name for definition in survey.located.definitions]
        self.has_cells = len(np.unique(self.owners)) > 1
        heading = np.full(len(nodes) + 1, -1)
        heading[nodes.record_nodes] = np.maximum.accumulate(np.where(records.kind == NET, np.arange(len(records)), -1))
        self.headings, self.record_names = heading[first_nodes], records.names

    def __call__(self, row: int) -> str:
        name = self.record_names.text(self.headings[row]) if self.headings[row] >= 0 else self.names.text(row)
        return f"{name} in {self.cells[self.owners[row]]}" if self.has_cells and self.owners[row] else name


def top_level_notices(survey: Survey, nodes: Nodes) -> list[str]:
    """The top level has no pins, so only its own lines can tell which of its nodes matter."""
    is_own = nodes.owners == 0
    is_own[0] = False
    if not is_own.any() or (nodes.pins & ~nodes.is_label & is_own).any():
        return []
    if not (nodes.stays & is_own).any() and not nodes.owners.any():
        raise InputError(
            f"{survey.netlist.path} has no pins, devices, sources or outputs, so none of its nodes would stay: "
            "name those that matter with --keep"
        )
    return ["no source or output names a node outside the subcircuits; if another file uses one, name it with --keep"]


def file_notices(survey: Survey, nodes: Nodes) -> list[str]:
    unread = sorted(fault for fault in survey.netlist.unresolved if "cannot find" in fault)
    notices = [f"{fault}; the line is kept, and the file is taken to hold only models" for fault in unread]
    if len(nodes.inlined):
        first = survey.located.definitions[survey.targets[nodes.inlined[0]]].name
        notices.append(
            f"merged {counted(len(nodes.inlined), 'subcircuit')} of only resistors and capacitors, such as {first}, "
            "into the one place that uses each; the output does not define them"
        )
    if (survey.has_letter("rc") & survey.located.in_library).sum() > max(1000, survey.editable.sum()):
        notices.append("most elements are in a .lib library, which is left as it is; shrink that file itself")
    return notices


def sign(output: Output, job: Job) -> None:
    """Say in a comment what the file is good for: after the first line, unless the second may continue that."""
    located, band = output.located, " to ".join(quantity(edge, "Hz") for edge in (job.band.low, job.band.high))
    short = f"; resistors below {job.short:g} ohm are shorted" if job.short else ""
    end = located.ranges[located.files[0]][1]
    second = int(located.line_starts[1])
    is_free = second < end and located.bytes[:1] != b"." and b"+" not in located.bytes[second : second + 2]
    line = f"* Shrunk by passivemor for {band} at a tolerance of {job.tolerance:g}{short}\n".replace("µ", "u")
    if is_free and 0 not in located.starts[:1][located.owners[:1] >= 0]:
        output.edits.replace(np.array([second - 1]), np.array([second]), Pieces.of([f"\n{line}"]))


def sizes(nodes: Nodes, output: Output, shrunk: ShrunkNetwork, models: Sequence[Macromodel]) -> tuple[Counts, Counts]:
    """The counts before and after, of the lines as written: a cell counts once."""
    survey = nodes.survey
    is_counted = survey.is_shrunk[survey.owners]
    kinds = [survey.has_letter(letters) & is_counted for letters in ("r", "c", "lk")]
    before = [int(kind.sum()) for kind in kinds]
    after = [int((kind & ~nodes.constants.is_constant).sum()) for kind in kinds[:2]] + before[2:]
    after[0] += len(shrunk.resistors)
    after[1] += len(shrunk.capacitors)
    for model in models:
        after[2] -= int(kinds[2][model.origins].sum())
        for element in model.elements:
            after[{"R": 0, "C": 1}.get(element.kind, 2)] += 1
    left = int(output.is_left[1:].sum()) + sum(int(model.row.nodes[0, 1]) for model in models)
    return Counts(len(nodes) - 1, *before), Counts(left, *after)
