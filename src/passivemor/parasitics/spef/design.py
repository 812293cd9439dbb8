"""A whole SPEF file as a network to shrink, and the file that the result makes for a static timer."""

from dataclasses import fields, replace
from os import PathLike

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.errors import InputError
from passivemor.formats.hints import listing
from passivemor.formats.pieces import Pieces, stacked
from passivemor.formats.spef.design import SpefDesign, SpefElements
from passivemor.formats.spef.grammar import RECEIVER
from passivemor.formats.spef.name_map import unescaped
from passivemor.formats.spef.writer import NewBodies, spef_text
from passivemor.formats.spice.symbols import Symbols
from passivemor.parasitics.design import Counts, NodeMap, Rewritten
from passivemor.parasitics.globs import chosen_names
from passivemor.parasitics.job import Job
from passivemor.parasitics.network import NEW, NetTable, RCNetwork, ShrunkNetwork, Timing
from passivemor.parasitics.spef.couplings import as_listed, distinct_capacitors
from passivemor.units import counted

SIGNATURE = "Shrunk by passivemor for "


class SpefParasitics:
    """The resistors and capacitors of the detailed nets. All other text is left as it is."""

    def __init__(self, path: str | PathLike[str], job: Job) -> None:
        if job.subckt is not None:
            raise InputError(f"{path} is a SPEF file, which has no subcircuits: leave out --subckt")
        if job.merge_fingers:
            raise InputError(f"{path} is a SPEF file, which has no transistors: leave out --merge-fingers")
        job.progress(f"reading {path}")
        self.job = job
        self.design = design = SpefDesign.of_file(path)
        design.refuse_faults()
        self.ohm = design.file.unit("R")
        self.farad = design.file.unit("C")
        self.owner = design.ownership.owner

        net_names = design.names.names[design.nets.name]
        self.reasons_to_copy = reasons_to_copy(design)
        self.is_copied = np.any(list(self.reasons_to_copy.values()), axis=0)
        self.is_copied |= chosen_names(net_names, job.skip, "--skip", by_case=True)
        capacitors, listed, is_fixed = distinct_capacitors(design.capacitors, self.owner, self.is_copied)
        self.fixed_capacitors = design.capacitors.select(is_fixed)
        self.fixed_resistors = design.resistors.select(self.is_copied[design.resistors.origin])
        resistors = design.resistors.select(~self.is_copied[design.resistors.origin])

        stays = (self.owner < 0) | touched(len(self.owner), self.fixed_capacitors, self.fixed_resistors)
        stays[design.pins.node] = True
        stays[kept_nodes(design, job.keep)] = True
        drivers = np.zeros(len(stays), bool)
        drivers[design.pins.node[design.pins.role != RECEIVER]] = True
        may_short = None
        if job.short_nets:
            is_named = chosen_names(net_names, job.short_nets, "--short-nets", by_case=True)
            may_short = is_named[self.owner] & (self.owner >= 0)
        self.network = RCNetwork(
            Branches(resistors.plus, resistors.minus, resistors.value * self.ohm, np.arange(len(resistors))),
            Branches(capacitors.plus, capacitors.minus, capacitors.value * self.farad, capacitors.origin),
            stays=stays,
            pins=stays,
            timing=Timing(drivers, listed),
            resistor_kinds=resistors.sensitivity,
            capacitor_kinds=capacitors.sensitivity,
            may_short=may_short,
        )

    def rewritten(self, shrunk: ShrunkNetwork) -> Rewritten:
        """The file with the shrunk network's elements. The counts are those of its lines."""
        self.job.progress("writing the elements")
        design = self.design
        assert shrunk.listed is not None
        new_resistors = in_file_units(shrunk.resistors, shrunk.resistor_kinds, self.ohm)
        new_capacitors = in_file_units(shrunk.capacitors, shrunk.capacitor_kinds, self.farad)
        resistors = self._lines([new_resistors], self.fixed_resistors)
        capacitors = self._lines(as_listed(new_capacitors, shrunk.listed), self.fixed_capacitors)
        is_left = self.network.stays | touched(len(self.owner), resistors, capacitors, design.inductors)

        is_owned = self.owner >= 0
        error = np.zeros(len(design))
        np.maximum.at(error, self.owner[is_owned], shrunk.nets.error[shrunk.net[is_owned]])
        table = NetTable(
            node=design.nets.name,
            nodes=self._before_and_after(self.owner[is_owned], self.owner[is_owned & is_left]),
            resistors=self._before_and_after(design.resistors.origin, resistors.origin),
            capacitors=self._before_and_after(design.capacitors.origin, capacitors.origin),
            error=error,
        )
        totals = np.array([table.nodes, table.resistors, table.capacitors]).sum(axis=1)
        before, after = (Counts(*counts)._replace(others=len(design.inductors)) for counts in totals.T.tolist())
        bodies = NewBodies(self._changed_nets(shrunk, table), capacitors, resistors, is_left, self._remark())
        shorted_nodes = self.network.resistors.plus[shrunk.is_shorted(self.network.resistors)]
        return Rewritten(
            "SPEF",
            before,
            after,
            table,
            design.net_name,
            lambda _: spef_text(design, bodies),
            shorted=shrunk.shorted,
            shorted_by_net=np.bincount(self.owner[shorted_nodes], minlength=len(design)),
            notices=(*self._notices(), *shrunk.notices),
            node_map=lambda: self._node_map(shrunk, is_left),
        )

    def _lines(self, new: list[SpefElements], fixed: SpefElements) -> SpefElements:
        """New elements, each under the net of its first node, and the fixed ones."""
        parts = [*(replace(part, origin=self.owner[part.plus]) for part in new), fixed]
        return SpefElements(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(fixed)))

    def _before_and_after(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """How often each net occurs in two lists."""
        return np.column_stack([np.bincount(nets, minlength=len(self.design)) for nets in (before, after)])

    def _changed_nets(self, shrunk: ShrunkNetwork, table: NetTable) -> np.ndarray:
        is_changed = np.zeros(len(self.design), bool)
        for counts in (table.nodes, table.resistors, table.capacitors):
            is_changed |= counts[:, 0] != counts[:, 1]
        network = self.network
        for elements, given in ((shrunk.resistors, network.resistors), (shrunk.capacitors, network.capacitors)):
            is_new = elements.origin == NEW
            was = given.select(elements.origin[~is_new])
            is_new[~is_new] = (elements.plus[~is_new] != was.plus) | (elements.minus[~is_new] != was.minus)
            nets = self.owner[np.concatenate([elements.plus[is_new], elements.minus[is_new]])]
            is_changed[nets[nets >= 0]] = True
        return is_changed & ~self.is_copied

    def _node_map(self, shrunk: ShrunkNetwork, is_left: np.ndarray) -> NodeMap:
        gone = np.flatnonzero(~is_left)
        names = stacked([self.design.names.names, Pieces.of(["-"])])
        stand_in = shrunk.stand_in[gone]
        return NodeMap(names[gone], names[np.where(is_left[stand_in], stand_in, len(names) - 1)])

    def _remark(self) -> str:
        job = self.job
        remark = f"{SIGNATURE}{job.band.low:g} Hz to {job.band.high:g} Hz at a tolerance of {job.tolerance:g}"
        return f"{remark}; resistors below {job.short:g} ohm are shorted" if job.short else remark

    def _notices(self) -> list[str]:
        design = self.design
        notices = list(design.file.notices)
        for reason, has_reason in self.reasons_to_copy.items():
            if has_reason.any():
                first = design.net_name(int(has_reason.argmax()))
                notices.append(f"copied {counted(int(has_reason.sum()), 'net')} {reason} unchanged, such as {first}")
        if SIGNATURE.encode() in design.text:
            notices.append(
                f"{design.file.path} was shrunk before. The error is measured against that file, "
                "so the two errors add up: shrink the original instead"
            )
        return notices


def touched(nodes: int, *kinds: Branches) -> np.ndarray:
    """For each node, whether any element ends there."""
    is_touched = np.zeros(nodes, bool)
    for elements in kinds:
        is_touched[elements.plus] = True
        is_touched[elements.minus] = True
    return is_touched


def in_file_units(elements: Branches, kinds: np.ndarray, unit: float) -> SpefElements:
    return SpefElements(elements.plus, elements.minus, elements.value / unit, elements.origin, kinds)


def reasons_to_copy(design: SpefDesign) -> dict[str, np.ndarray]:
    """For each reason to copy nets as they are, which nets have it."""

    def among(nets: np.ndarray) -> np.ndarray:
        return np.bincount(nets, minlength=len(design)) > 0

    owner, disputed = design.ownership
    return {
        "already reduced (*R_NET)": design.nets.is_reduced,
        "with inductors": among(design.inductors.origin),
        "with pins or stray sensitivities (*SC) among the elements": design.nets.is_unusual,
        "with a node that another net has too": among(disputed[:, 1]) | among(owner[disputed[:, 0]]),
        "without pins": among(owner[owner >= 0]) & ~among(design.pins.net),
    }


def kept_nodes(design: SpefDesign, keep: tuple[str, ...]) -> np.ndarray:
    """The nodes with some names: in full, with or without their escapes, or as the file writes them."""
    if not keep:
        return np.empty(0, int)
    wanted = Symbols(by_case=True)
    numbers = wanted.numbers([unescaped(name) for name in keep], add=True)
    names = design.names.names
    is_letter = names.pool != ord("\\")
    place = np.append(0, np.cumsum(is_letter))
    plain = Pieces(names.pool[is_letter], place[names.starts], place[names.stops])
    found = np.maximum(wanted.numbers(plain), wanted.numbers(design.spelled))
    missing = [name for name, is_found in zip(keep, np.isin(numbers, found), strict=True) if not is_found]
    if missing:
        raise InputError(f"{design.file.path} has no node {listing(missing)} to keep")
    return np.flatnonzero(found >= 0)
