"""A SPICE, DSPF or Spectre design with its devices, read as a network of parasitics."""

from os import PathLike

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.errors import InputError
from passivemor.formats.pieces import Pieces, stacked
from passivemor.formats.spice.located import Located
from passivemor.formats.spice.netlist_text import safe_name
from passivemor.formats.spice.parser import parse
from passivemor.formats.text import read_start
from passivemor.parasitics.fingers.recognition import transistor_rows
from passivemor.parasitics.fingers.transistors import read_transistors
from passivemor.parasitics.globs import chosen_names
from passivemor.parasitics.job import Job
from passivemor.parasitics.models.parts import LinearNetwork
from passivemor.parasitics.network import RCNetwork
from passivemor.parasitics.spice.bench import floating_net_notices, nodes_a_bench_may_drive
from passivemor.parasitics.spice.caution import find_what_to_leave_alone
from passivemor.parasitics.spice.commands import read_commands
from passivemor.parasitics.spice.elements import ParasiticElements
from passivemor.parasitics.spice.mentions import Mentions
from passivemor.parasitics.spice.net_cells import CALIBRE_MARK
from passivemor.parasitics.spice.nodes import Nodes
from passivemor.parasitics.spice.parameters import Parameters
from passivemor.parasitics.spice.survey import Survey
from passivemor.parasitics.spice.written_nodes import WrittenNodes
from passivemor.units import counted

SIGNATURE = "* Shrunk by passivemor for "
LARGE_LIBRARY = 1000
"""A library with more resistors and capacitors than this, and than the design, is likely the extraction itself."""


class SpiceParasitics:
    """The linear elements of a netlist that may be replaced, between the nodes that must stay."""

    def __init__(self, path: str | PathLike[str], job: Job) -> None:
        job.progress(f"reading {path}")
        netlist = parse(path, keep_text=True)
        subckt = job.subckt
        if subckt and netlist.translation:
            subckt = netlist.translation.subcircuit_spelling(subckt)
        survey = Survey(Located(netlist), subckt)
        self.survey = survey
        self.is_transistor = transistor_rows(survey)
        """For each row, whether it is known to be a MOS transistor."""
        # This adds their terminals to the table of symbols, so it comes before any name is looked up.
        self.transistor_lines = read_transistors(survey, self.is_transistor) if job.merge_fingers else []

        job.progress("finding the nodes that stay")
        commands = read_commands(survey)
        self.mentions = Mentions.of_design(survey, commands.lines, [netlist.node_spelling(name) for name in job.keep])
        self.left_alone = find_what_to_leave_alone(survey, commands, self.mentions)
        self.parameters = Parameters(survey, self.mentions)
        self.elements = ParasiticElements(survey, self.parameters, self.left_alone)

        mergeable = np.flatnonzero(self.is_transistor) if job.merge_fingers else np.empty(0, np.int64)
        self.nodes = Nodes(self.elements, WrittenNodes(survey, self.elements, self.mentions, mergeable))
        self._require_a_node_that_stays()
        self._top_level_notices = self._unnamed_top_level()
        self.nodes.add_pins(nodes_a_bench_may_drive(self.nodes, self.is_transistor))
        self.frozen = self.nodes.named(self.left_alone.node_keys) | self._chosen_nets(job.skip, "--skip")
        """For each node, whether its net is left as it is. One node of a net is enough."""
        self.frozen[0] = False
        self.may_short = self._chosen_nets(job.short_nets, "--short-nets") if job.short_nets else None

    def network(self, joined: np.ndarray) -> LinearNetwork:
        """The parasitics, once each node has become the one that `joined` gives."""
        nodes = self.nodes
        is_itself = joined == np.arange(len(nodes))
        resistors = nodes.branches("r")
        capacitors = nodes.branches("c")
        if not is_itself.all():
            resistors = on_nodes(resistors, joined)
            capacitors = on_nodes(capacitors, joined)
        may_short = None if self.may_short is None else np.isin(np.arange(len(nodes)), joined[self.may_short])
        rc = RCNetwork(
            resistors,
            capacitors,
            stays=nodes.stays & is_itself,
            pins=nodes.pins,
            frozen=self.frozen,
            resistor_kinds=self.elements.kind_of[resistors.origin],
            capacitor_kinds=self.elements.kind_of[capacitors.origin],
            may_short=may_short,
        )
        return LinearNetwork(rc, nodes.branches("l"), nodes.branches("k"))

    def takes_model(self, node: int) -> bool:
        """Whether a model may have this terminal. DSPF has no place for its controlled sources, and ngspice
        misreads some names on their lines."""
        name = self.nodes.names.text(node)
        return not self.survey.is_dspf and safe_name(name) == name

    def _chosen_nets(self, globs: tuple[str, ...], option: str) -> np.ndarray:
        """The nodes that some globs match: by their own name, their `*|NET` record's or their Calibre cell's."""
        survey = self.survey
        nodes = self.nodes
        is_chosen = np.zeros(len(nodes), bool)
        if not globs:
            return is_chosen
        headings = survey.records.headings
        listed = np.flatnonzero((headings >= 0) & (nodes.record_nodes > 0))
        cell_nets = Pieces.of([cell.name.partition(CALIBRE_MARK)[2] for cell in survey.located.definitions])
        resistors = nodes.branches("r")
        cells = survey.owners[resistors.origin]
        in_cell = (cell_nets.stops > cell_nets.starts)[cells]

        own_names = survey.statements.symbols.names[nodes.symbols]
        names = stacked([own_names, survey.records.names[headings[listed]], cell_nets[cells[in_cell]]])
        named = np.r_[np.arange(len(nodes)), nodes.record_nodes[listed], resistors.plus[in_cell]]
        spellings = [survey.netlist.node_spelling(glob) for glob in globs]
        is_chosen[named[chosen_names(names, spellings, option)]] = True
        return is_chosen

    def _top_level_nodes(self) -> np.ndarray:
        is_top = (self.nodes.owners == 0) & self.nodes.is_wired
        is_top[0] = False
        return is_top

    def _require_a_node_that_stays(self) -> None:
        is_top = self._top_level_nodes()
        if is_top.any() and not self.nodes.stays[is_top].any() and not self.nodes.owners.any():
            raise InputError(
                f"{self.survey.netlist.path} has no pins, devices, sources or outputs, so none of its nodes would "
                "stay: name those that matter with --keep"
            )

    def _unnamed_top_level(self) -> list[str]:
        """The top level has no pins, so only its own lines can tell which of its nodes matter."""
        is_top = self._top_level_nodes()
        if not is_top.any() or (self.nodes.pins & ~self.nodes.is_label)[is_top].any():
            return []
        return [
            "no source or output names a node outside the subcircuits; if another file uses one, name it with --keep"
        ]

    def _was_shrunk_before(self) -> bool:
        words = SIGNATURE.removeprefix("*").encode()
        located = self.survey.located
        if self.survey.netlist.translation:  # The translated text has no comments.
            return any(words in read_start(file.path) for file in located.files)
        return words in located.bytes

    def notices(self) -> list[str]:
        survey = self.survey
        notices = [*self._top_level_notices, *self.left_alone.notices, *self.mentions.notices]
        notices += survey.netlist.reading_notices
        for fault in sorted(survey.netlist.unresolved):
            if "cannot find" in fault:
                notices.append(f"{fault}; the line is kept, and the file is taken to hold only models")
        inlined = self.nodes.inlined
        if len(inlined):
            first = survey.located.definitions[survey.targets[inlined[0]]].name
            notices.append(
                f"merged {counted(len(inlined), 'subcircuit')} of only resistors and capacitors, such as {first}, "
                "into the one place that uses each; the output does not define them"
            )
        if (survey.has_letter("rc") & survey.located.in_library).sum() > max(LARGE_LIBRARY, survey.editable.sum()):
            notices.append("most elements are in a .lib library, which is left as it is; shrink that file itself")
        if self._was_shrunk_before():
            notices.append(
                f"{survey.netlist.path} was shrunk before, in whole or in part. The error is measured against it as "
                "it is now, so the two errors add up: shrink the original instead"
            )
        return notices + floating_net_notices(self.nodes)


def on_nodes(elements: Branches, joined: np.ndarray) -> Branches:
    """Elements on other nodes, without those whose ends then coincide."""
    moved = Branches(joined[elements.plus], joined[elements.minus], elements.value, elements.origin)
    return moved.select(moved.plus != moved.minus)
