"""What `shrink` returns."""

import bz2
import gzip
import lzma
import os
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.atomic import replacing, require_writable
from passivemor.formats.detection import BY_SUFFIX, DESCRIPTIONS, TOUCHSTONE_SUFFIX, format_suffix
from passivemor.formats.pieces import Pieces, joined
from passivemor.formats.spectre.language import SPECTRE_SUFFIX, declaring_spice
from passivemor.parasitics.network import NetTable
from passivemor.report.text import Row, band_text, duration, table, tolerance_text
from passivemor.units import counted, quantity

COMPRESSORS: dict[str, Any] = {
    ".gz": partial(gzip.GzipFile, "", "wb", 4, mtime=0),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb", preset=1),
}
NETLIST_SUFFIXES = (".sp", ".spi", ".spice", ".cir", ".dspf", SPECTRE_SUFFIX)
"""Those that promise a netlist. Extractors give the suffix .spf to DSPF and to SPEF alike."""
MAP_HEADING = b"# a node that went, the node that stands for it, and their subcircuit\n"


class Counts(NamedTuple):
    """The size of a design."""

    nodes: int
    resistors: int
    capacitors: int
    others: int = 0
    """Linear elements of other kinds in the parts: inductors, couplings and controlled sources."""

    @property
    def elements(self) -> int:
        return self.resistors + self.capacitors + self.others


class NodeMap(NamedTuple):
    """The names of the nodes that went, and of those that stand for them."""

    gone: Pieces
    stand_ins: Pieces
    """The name is "-" if nothing is left of the node's net."""
    subcircuits: Pieces | None = None
    """The one that holds each pair. The name is empty at the top level."""


class MergedFingers(NamedTuple):
    """What `merge_fingers` did."""

    devices_after: int
    lost_resistance: float = 0.0
    """The most ohms by which the path to any source or drain fell, as terminals were joined."""
    lost_at: str | None = None
    """The device at the end of that path."""


@dataclass(frozen=True)
class Rewritten:
    """What the reader of one kind of file makes of a design."""

    kind: str
    """SPICE, DSPF or SPEF."""
    before: Counts
    after: Counts
    nets: NetTable
    net_name: Callable[[int], str]
    """The name of a row of `nets`."""
    text: Callable[[Path], Iterable[bytes]]
    """The shrunk file, in pieces, for the folder that it will stand in."""
    devices: int = 0
    shorted: int = 0
    shorted_by_net: np.ndarray | None = None
    reduced_parts: int = 0
    """The number of parts that `reduce` replaced."""
    notices: tuple[str, ...] = ()
    node_map: Callable[[], NodeMap] | None = None
    fingers: MergedFingers | None = None
    has_title: bool = False
    """Whether the first line of a netlist is no statement."""


def require_output(path: str | os.PathLike[str], is_spef: bool, sources: Iterable[str]) -> None:
    """Refuse a name that promises another format, a place that cannot be written, and any file that was read."""
    suffix = format_suffix(Path(path))
    own = "spef" if is_spef else "spice"
    promised = "spice" if suffix in NETLIST_SUFFIXES else BY_SUFFIX.get(suffix, own)
    if promised != own or TOUCHSTONE_SUFFIX.fullmatch(suffix):
        raise InputError(
            f"shrink writes the kind of file that it read, {DESCRIPTIONS[own]}, so {os.fspath(path)} "  # type: ignore[index]
            f"cannot end in {suffix}"
        )
    require_free(path, sources)


def require_free(path: str | os.PathLike[str], sources: Iterable[str]) -> None:
    """Refuse a place that cannot be written, and any file that was read."""
    require_writable(path)
    if os.path.exists(path) and any(os.path.exists(file) and os.path.samefile(path, file) for file in sources):
        raise InputError(f"{os.fspath(path)} is the input or a part of it, which is never overwritten")


@dataclass(frozen=True, repr=False, kw_only=True)
class ShrunkDesign(Rewritten):
    """A design with fewer parasitics, as `shrink` returns it. It prints as a report.

    Attributes
    ----------
    kind : str
        "SPICE", "DSPF" or "SPEF".
    before, after : Counts
        The numbers of ``nodes``, ``resistors``, ``capacitors`` and ``others`` (inductors, couplings and a model's
        controlled sources), and of all these ``elements``. A subcircuit counts once.
    error : float
        The largest error of any net as it is written, in the measure that holds under any load.
    worst_net : str or None
        The net that has this error.
    nets : NetTable
        For each net, its ``error``, and its ``nodes``, ``resistors`` and ``capacitors`` before and after.
        ``net_name(row)`` names a row.
    shorted : int
        The number of resistors that ``short`` removed. The error does not count them.
    shorted_by_net : ndarray
        The same for each row of ``nets``.
    reduced_parts : int
        The number of parts that a model from `reduce` replaced.
    devices, devices_after : int
        The number of transistors, diodes and other devices. They differ only with ``merge_fingers``.
    fingers : MergedFingers or None
        With ``merge_fingers``: its ``lost_resistance`` is the most ohms by which the path to any source or drain
        fell, and ``lost_at`` names that device. The error does not count this.
    notices : tuple of str
        What was left as it is, and why.

    Examples
    --------
    >>> with open("wire.sp", "w") as file:
    ...     print("* a wire", ".subckt wire a b", "R1 a m 1", "R2 m b 1", ".ends", sep="\\n", file=file)
    >>> design = pm.shrink("wire.sp", band=(0, 1e10))
    >>> design.kind, design.before.resistors, design.after.resistors
    ('SPICE', 2, 1)
    """

    source: str
    files: frozenset[str]
    """All those that were read."""
    band: tuple[float, float]
    tolerance: float
    short: float
    seconds: float

    @property
    def error(self) -> float:
        """The largest error of any net."""
        return float(self.nets.error.max(initial=0))

    @property
    def worst_net(self) -> str | None:
        """The name of the net that has the largest error."""
        return self.net_name(int(self.nets.error.argmax())) if self.error else None

    @property
    def devices_after(self) -> int:
        """The number of devices that the shrunk design has."""
        return self.fingers.devices_after if self.fingers else self.devices

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the kind of file that was read, whole or not at all.

        Parameters
        ----------
        path : str or path
            A name that ends in .gz, .bz2 or .xz gives a compressed file.

        Raises
        ------
        InputError
            If the file cannot be written, is one that was read, or has the suffix of another format.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"the output must be the path of a file, not {path!r:.60}")
        require_output(path, self.kind == "SPEF", self.files)
        with replacing(path) as scratch:
            self._write(scratch, Path(path))

    def _write(self, scratch: Path, path: Path) -> None:
        """Put into `scratch` what is to stand at `path`."""
        pieces = self.text(path.parent)
        if format_suffix(path) == SPECTRE_SUFFIX:
            pieces = declaring_spice(iter(pieces), self.has_title)
        write_pieces(scratch, path, pieces)

    def _write_map(self, scratch: Path, path: Path) -> None:
        """Likewise for the map: a line for each node that went, with tabs between its names."""
        assert self.node_map is not None
        gone, stand_ins, subcircuits = self.node_map()
        columns: list[Pieces | bytes] = [gone, b"\t", stand_ins]
        if subcircuits is not None:
            tabs = Pieces.repeated(b"\t", len(gone))
            columns += [tabs.where(subcircuits.stops > subcircuits.starts), subcircuits]
        write_pieces(scratch, path, [MAP_HEADING, joined(*columns, b"\n").pool.tobytes()])

    def to_dict(self) -> dict[str, Any]:
        """The report as plain data, as ``passivemor shrink --json`` prints it."""
        return {
            "input": self.source,
            "before": self.before._asdict() | {"elements": self.before.elements},
            "after": self.after._asdict() | {"elements": self.after.elements},
            "nets": len(self.nets),
            "kind": self.kind,
            "band": self.band,
            "tolerance": self.tolerance,
            "error": self.error,
            "worst_net": self.worst_net,
            "devices": self.devices,
            "devices_after": self.devices_after,
            "lost_resistance": self.fingers.lost_resistance if self.fingers else 0.0,
            "short": self.short,
            "shorted": self.shorted,
            "reduced_parts": self.reduced_parts,
            "notices": self.notices,
            "seconds": self.seconds,
        }

    def count_rows(self) -> list[tuple[str, int, int]]:
        """What is counted, with its number before and after."""
        rows = [(name, getattr(self.before, name), getattr(self.after, name)) for name in Counts._fields]
        if not (self.before.others or self.after.others):
            rows.pop()
        rows.append(("elements", self.before.elements, self.after.elements))
        if self.fingers:
            rows.append(("devices", self.devices, self.devices_after))
        return rows

    def summary_rows(self) -> list[Row]:
        """The report's sentences, with their labels. A row without a text is not shown."""
        devices = f", {counted(self.devices, 'device')}" if self.devices else ""
        error = f"{self.error:.1e} at worst (estimate), in net {self.worst_net}" if self.error else "0"
        delays = ", Elmore delays to the longest" if self.kind == "SPEF" else ""
        models = f"{counted(self.reduced_parts, 'part')} replaced by reduce" if self.reduced_parts else ""
        return [
            ("input", f"{self.source}: {self.kind}, {counted(len(self.nets), 'net')}{devices}"),
            ("error", f"{error}; tolerance {tolerance_text(self.tolerance)} from {band_text(self.band)}"),
            ("measure", f"under any load: voltages relative to the swing, impedances to themselves{delays}"),
            ("models", models),
            ("fingers", self._fingers_text()),
            ("short", self._short_text()),
            ("time", duration(self.seconds)),
        ]

    def _fingers_text(self) -> str:
        if self.fingers is None:
            return ""
        if self.devices_after == self.devices:
            return "none could be merged"
        lost = "no resistance"
        if self.fingers.lost_resistance:
            lost = f"at most {quantity(self.fingers.lost_resistance, 'Ω')} of resistance, at {self.fingers.lost_at}"
        return (
            f"{self.devices:,} devices became {self.devices_after:,}. Joining their terminals lost {lost}; the error "
            "does not count that. For mismatch runs, shrink without --merge-fingers: many models do not scale "
            "their mismatch with m"
        )

    def _short_text(self) -> str:
        if not self.short:
            return ""
        return (
            f"{counted(self.shorted, 'resistor')} below {quantity(self.short, 'Ω')} shorted. The error does not "
            "count that: its effect depends on the currents that the devices draw"
        )

    def __repr__(self) -> str:
        first, *rest = self.summary_rows()
        lines = [table([first]), "", f"{'before':>23}{'after':>12}{'left':>7}"]
        for name, old, new in self.count_rows():
            share = f"{new / old:>7.0%}" if old else ""
            lines.append(f"{name:<11}{old:>12,}{new:>12,}{share}")
        return "\n".join([*lines, "", table(rest)])


def write_pieces(scratch: Path, path: Path, pieces: Iterable[bytes]) -> None:
    """Fill a scratch file, compressed as the suffix of `path` says."""
    compressor = COMPRESSORS.get(path.suffix.lower(), nullcontext)
    with scratch.open("wb") as file, compressor(file) as stream:
        for piece in pieces:
            stream.write(piece)
