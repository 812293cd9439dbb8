"""What became of a netlist: its new text, its counts, the names of its nets, and the map of its nodes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial

import numpy as np

from passivemor.formats.pieces import Pieces, joined, stacked
from passivemor.parasitics.design import Counts, MergedFingers, NodeMap, Rewritten
from passivemor.parasitics.fingers.merging import MergedTransistors
from passivemor.parasitics.job import Job
from passivemor.parasitics.models.macromodels import Macromodel, Macromodels
from passivemor.parasitics.network import NetTable, ShrunkNetwork
from passivemor.parasitics.spice.design import SpiceParasitics
from passivemor.parasitics.spice.nodes import Nodes
from passivemor.parasitics.spice.output import EditedNetlist


def rewritten_netlist(
    design: SpiceParasitics, fingers: MergedTransistors, shrunk: ShrunkNetwork, found: Macromodels, job: Job
) -> Rewritten:
    """Edit the design's text, and tell what has changed."""
    job.progress("writing the elements")
    survey = design.survey
    models = found.models
    edited = EditedNetlist(design, fingers, shrunk, models, job)
    nets = NetTable.join([shrunk.nets, *(model.row for model in models)])
    resistors = design.network(fingers.joined).rc.resistors if shrunk.shorted else shrunk.resistors
    shorted = resistors.select(shrunk.is_shorted(resistors))
    shorted_by_net = np.bincount(shrunk.net[np.maximum(shorted.plus, shorted.minus)], minlength=len(nets))
    devices = survey.count_devices()
    merged_fingers = None
    if job.merge_fingers:
        nets = with_joined_terminals(nets, design.nodes, shrunk.net[fingers.joined], models)
        has_parasitics = nets.nodes[:, 0] > 0
        nets = NetTable(*(getattr(nets, column.name)[has_parasitics] for column in fields(nets)))
        shorted_by_net = shorted_by_net[has_parasitics]
        merged_fingers = MergedFingers(devices - len(fingers.removed), fingers.lost_resistance, fingers.lost_at)
    kind = "DSPF" if survey.is_dspf else "SPICE"
    return Rewritten(
        kind="Spectre" if survey.netlist.translation else kind,
        before=counts_before(design),
        after=counts_after(design, edited, models),
        nets=nets,
        net_name=NetNames(design.nodes, nets.node),
        text=edited.text,
        has_title=survey.netlist.title[:1] not in ("", "."),
        devices=devices,
        shorted=shrunk.shorted,
        shorted_by_net=shorted_by_net,
        reduced_parts=len(models),
        notices=tuple(dict.fromkeys([*design.notices(), *fingers.notices, *shrunk.notices, *found.notices])),
        node_map=partial(node_map, edited),
        fingers=merged_fingers,
    )


def with_joined_terminals(nets: NetTable, nodes: Nodes, net: np.ndarray, models: Sequence[Macromodel]) -> NetTable:
    """The table with the counts from before any fingers were merged. `net` has each original node's row."""
    modelled = np.concatenate([np.empty(0, int), *(model.origins for model in models)])
    is_counted = np.zeros(len(nodes), bool)
    counts = {}
    for name, letter in (("resistors", "r"), ("capacitors", "c")):
        elements = nodes.branches(letter)
        elements = elements.select(~np.isin(elements.origin, modelled))
        is_counted[np.r_[elements.plus, elements.minus]] = True
        counts[name] = np.where(net[elements.plus] >= 0, net[elements.plus], net[elements.minus])
    counts["nodes"] = net[is_counted]
    columns = {}
    for name, rows in counts.items():
        columns[name] = getattr(nets, name).copy()
        eliminated = len(nets) - len(models)
        columns[name][:eliminated, 0] = np.bincount(rows[rows >= 0], minlength=eliminated)
    return replace(nets, **columns)


def count_lines(design: SpiceParasitics, letters: str, chosen: np.ndarray | bool = True) -> int:
    """Of the lines as written: a subcircuit counts once."""
    survey = design.survey
    is_counted = survey.is_shrunk[survey.owners]
    return int((survey.has_letter(letters) & is_counted & chosen).sum())


def counts_before(design: SpiceParasitics) -> Counts:
    nodes = int(design.nodes.is_wired[1:].sum())
    return Counts(nodes, count_lines(design, "r"), count_lines(design, "c"), count_lines(design, "lk"))


def counts_after(design: SpiceParasitics, edited: EditedNetlist, models: Sequence[Macromodel]) -> Counts:
    is_copied = ~design.elements.is_parasitic
    is_modelled = np.zeros(len(is_copied), bool)
    for model in models:
        is_modelled[model.origins] = True
    in_models = Counter(element.kind for model in models for element in model.elements)
    others_in_models = in_models.total() - in_models["R"] - in_models["C"]
    inner_nodes = sum(int(model.row.nodes[0, 1]) for model in models)
    return Counts(
        nodes=int((edited.is_left & design.nodes.is_wired)[1:].sum()) + inner_nodes,
        resistors=count_lines(design, "r", is_copied) + len(edited.shrunk.resistors) + in_models["R"],
        capacitors=count_lines(design, "c", is_copied) + len(edited.shrunk.capacitors) + in_models["C"],
        others=count_lines(design, "lk", ~is_modelled) + others_in_models,
    )


class NetNames:
    """A net has the name of its `*|NET` record or of one of its nodes, after its subcircuit's if there are several."""

    def __init__(self, nodes: Nodes, first_nodes: np.ndarray) -> None:
        survey = nodes.survey
        self.written_name = survey.netlist.written_name
        self.node_names = nodes.names[first_nodes]
        self.homes = nodes.homes[first_nodes]
        self.cells = [definition.name for definition in survey.located.definitions]
        self.has_cells = len(np.unique(self.homes)) > 1
        heading = np.full(len(nodes) + 1, -1)
        heading[nodes.record_nodes] = survey.records.headings
        self.headings = heading[first_nodes]
        self.record_names = survey.records.names

    def __call__(self, row: int) -> str:
        name = self.written_name(self.node_names.text(row))
        if self.headings[row] >= 0:
            name = self.record_names.text(self.headings[row])
        return f"{name} in {self.cells[self.homes[row]]}" if self.has_cells and self.homes[row] else name


def node_map(edited: EditedNetlist) -> NodeMap:
    """A node of a merged subcircuit is named by its path, and is listed even if it only got a new name."""
    nodes = edited.nodes
    statements = edited.survey.statements
    callers = nodes.caller[nodes.owners]
    gone = np.flatnonzero(~edited.is_left | (callers >= 0))
    is_inner = callers[gone] >= 0
    instances = statements.names[callers[gone]].where(is_inner)
    dots = Pieces.repeated(b".", len(gone)).where(is_inner)
    old_names = joined(instances, dots, statements.symbols.names[nodes.symbols[gone]])

    stand_ins = edited.shrunk.stand_in[edited.merged[gone]]
    has_stand_in = (stand_ins >= 0) & edited.is_left[stand_ins]
    new_names = stacked([nodes.names, Pieces.of(["-"])])[np.where(has_stand_in, stand_ins, len(nodes))]
    netlist = edited.survey.netlist
    if netlist.translation:
        old_names = Pieces.of([netlist.written_name(old_names.text(row)) for row in range(len(gone))])
        new_names = Pieces.of([netlist.written_name(new_names.text(row)) for row in range(len(gone))])
    cells = Pieces.of([definition.name for definition in edited.located.definitions])
    return NodeMap(old_names, new_names, cells[nodes.homes[gone]])
