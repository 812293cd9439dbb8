"""A whole SPEF file, shrunk for a static timer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike

import numpy as np

from passivemor.circuits.circuit import Branches
from passivemor.errors import InputError
from passivemor.formats.hints import listing
from passivemor.formats.spef.design import SpefDesign
from passivemor.formats.spef.file import unescaped
from passivemor.formats.spef.writer import spef_text
from passivemor.formats.spice.symbols import Symbols
from passivemor.parasitics.design import Counts, Rewritten
from passivemor.parasitics.job import Job
from passivemor.parasitics.runs import sums
from passivemor.parasitics.network import NEW, NetTable, RCNetwork, Timing
from passivemor.parasitics.shrinking import shrink_network
from passivemor.units import counted

SAME_VALUE = 1e-6
"""Two nets list the same coupling if their values agree this closely."""


def shrink_spef(path: str | PathLike[str], job: Job, keep: Sequence[str] = (), subckt: str | None = None) -> Rewritten:
    """Shrink the resistors and capacitors of each detailed net, and leave all other text as it is."""
    if subckt is not None:
        raise InputError(f"{path} is a SPEF file, which has no subcircuits: leave out --subckt")
    job.progress(f"reading {path}")
    design = SpefDesign(path)
    ohm, farad = design.file.unit("R"), design.file.unit("C")
    owner, reasons = owners(design)
    is_copied = np.any(list(reasons.values()), axis=0)
    capacitors, listed, is_fixed = couplings(design.capacitors, owner, is_copied)
    fixed = design.resistors.select(is_copied[design.resistors.origin]), design.capacitors.select(is_fixed)
    resistors = design.resistors.select(~is_copied[design.resistors.origin])
    stays, drivers = owner < 0, np.zeros(len(owner), bool)
    stays[design.pins] = stays[kept_nodes(design, keep)] = drivers[design.pins[design.pin_drives]] = True
    for kind in fixed:
        stays[kind.plus] = stays[kind.minus] = True
    given = scaled(numbered(resistors), ohm), scaled(capacitors, farad)
    shrunk = shrink_network(RCNetwork(*given, stays, stays, timing=Timing(drivers, listed)), job)

    job.progress("writing the elements")
    assert shrunk.listed is not None
    new = scaled(shrunk.resistors, 1 / ohm), as_listed(scaled(shrunk.capacitors, 1 / farad), shrunk.listed)
    after = [Branches.join([replace(kind, origin=owner[kind.plus]), old]) for kind, old in zip(new, fixed, strict=True)]
    is_left = stays.copy()
    for kind in (*after, design.inductors):
        is_left[kind.plus] = is_left[kind.minus] = True
    error = np.zeros(len(design))
    np.maximum.at(error, owner[owner >= 0], shrunk.nets.error[shrunk.net[owner >= 0]])
    members = (
        (owner[owner >= 0], owner[(owner >= 0) & is_left]),
        (design.resistors.origin, after[0].origin),
        (design.capacitors.origin, after[1].origin),
    )
    counts = [np.column_stack([np.bincount(nets, minlength=len(design)) for nets in pair]) for pair in members]
    is_changed = np.any([count[:, 0] != count[:, 1] for count in counts], axis=0)
    for kind, old in zip((shrunk.resistors, shrunk.capacitors), given, strict=True):
        is_new = kind.origin == NEW
        was = old.select(kind.origin[~is_new])
        is_new[~is_new] = (kind.plus[~is_new] != was.plus) | (kind.minus[~is_new] != was.minus)
        ends = owner[np.r_[kind.plus[is_new], kind.minus[is_new]]]
        is_changed[ends[ends >= 0]] = True
    before, left = (Counts(*[*(int(count[:, k].sum()) for count in counts), len(design.inductors)]) for k in (0, 1))
    return Rewritten(
        "SPEF",
        before,
        left,
        NetTable(design.net_names, counts[0], counts[1], counts[2], error),
        design.net_name,
        lambda _: spef_text(design, is_changed & ~is_copied, after[1], after[0], is_left),
        shorted=shrunk.shorted,
        shorted_by_net=np.bincount(resistors.origin[shrunk.is_shorted(resistors)], minlength=len(design)),
        notices=(*notices(design, reasons), *shrunk.notices),
    )


def scaled(elements: Branches, factor: float) -> Branches:
    return replace(elements, value=elements.value * factor)


def numbered(elements: Branches) -> Branches:
    return replace(elements, origin=np.arange(len(elements), dtype=np.int32))


def owners(design: SpefDesign) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each node's net, or −1; and for each reason to copy nets as they are, which nets have it.

    A net has its pins, and the nodes of its resistors, inductors and capacitors to ground.
    """
    wires = Branches.join([design.resistors, design.inductors])
    grounded = design.capacitors.select(design.capacitors.minus == 0)
    nodes = np.concatenate([design.pins, wires.plus, wires.minus, grounded.plus])
    nets = np.concatenate([design.pin_nets, wires.origin, wires.origin, grounded.origin])
    owner, is_shared = np.full(len(design.names), -1, np.int32), np.zeros(len(design.names), bool)
    owner[nodes] = nets
    is_shared[nodes[owner[nodes] != nets]] = True

    def among(some: np.ndarray) -> np.ndarray:
        return np.bincount(some, minlength=len(design)) > 0

    return owner, {
        "already reduced (*R_NET)": design.is_reduced,
        "with inductors": among(design.inductors.origin),
        "with sensitivities (*SC) or with pins after the elements": design.is_unusual,
        "with a node that another net has too": among(nets[is_shared[nodes]]),
        "without pins": ~among(design.pin_nets) & among(nets),
    }


def couplings(lines: Branches, owner: np.ndarray, is_copied: np.ndarray) -> tuple[Branches, np.ndarray, np.ndarray]:
    """The capacitors, each once; whether the net at each end lists them; and which lines must stay as they are.

    Those stay that touch a copied net, that two nets list with different values, or that do not lead out of the
    net that lists them: timers differ in what they make of these.
    """
    ends = np.sort(np.column_stack([lines.plus, lines.minus]), axis=1)[:, ::-1]
    is_own = owner[ends] == lines.origin[:, None]
    _, first, pair = np.unique(ends[:, 0].astype(np.int64) * len(owner) + ends[:, 1], True, True)
    is_odd = (is_own[:, 0] == is_own[:, 1]) & lines.value.any(axis=1)
    is_odd |= is_copied[lines.origin] | np.r_[is_copied, False][owner[ends]].any(axis=1)
    totals = [sums(pair, lines.value * is_own[:, [side]], len(first)) for side in (0, 1)]
    listed = np.column_stack([total.any(axis=1) for total in totals])
    is_fixed = np.bincount(pair, is_odd, len(first)) > 0
    is_fixed |= listed.all(axis=1) & ~np.isclose(totals[0], totals[1], SAME_VALUE, 0).all(axis=1)
    capacitors = Branches(ends[first, 0], ends[first, 1], np.where(listed[:, :1], totals[0], totals[1]), first)
    return numbered(capacitors.select(~is_fixed)), listed[~is_fixed], is_fixed[pair]


def as_listed(capacitors: Branches, listed: np.ndarray) -> Branches:
    """Each capacitor once for each net that lists it, with that net's node first."""
    turned = replace(capacitors, plus=capacitors.minus, minus=capacitors.plus)
    return Branches.join([capacitors.select(listed[:, 0]), turned.select(listed[:, 1])])


def kept_nodes(design: SpefDesign, keep: Sequence[str]) -> np.ndarray:
    """The nodes with some names: in full, with or without their escapes, or as the file writes them."""
    if not keep:
        return np.empty(0, int)
    wanted, names = Symbols(by_case=True), design.names.names
    numbers = wanted.numbers([unescaped(name) for name in keep], add=True)
    is_letter = names.pool != ord("\\")
    place = np.r_[0, np.cumsum(is_letter)]
    plain = replace(names, pool=names.pool[is_letter], starts=place[names.starts], stops=place[names.stops])
    found = np.maximum(wanted.numbers(plain), wanted.numbers(design.spelled))
    if missing := [name for name, is_found in zip(keep, np.isin(numbers, found), strict=True) if not is_found]:
        raise InputError(f"{design.file.path} has no node {listing(missing)} to keep")
    return np.flatnonzero(found >= 0)


def notices(design: SpefDesign, reasons: dict[str, np.ndarray]) -> Iterator[str]:
    for reason, chosen in reasons.items():
        if chosen.any():
            first = design.net_name(int(chosen.argmax()))
            yield f"copied {counted(int(chosen.sum()), 'net')} {reason} unchanged, such as {first}"
