"""What `shrink` returns."""

import bz2
import gzip
import lzma
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from passivemor.errors import InputError
from passivemor.formats.atomic import replacing
from passivemor.formats.detection import BY_SUFFIX, DESCRIPTIONS, TOUCHSTONE_SUFFIX, format_suffix
from passivemor.formats.saving import require_writable
from passivemor.parasitics.network import NetTable
from passivemor.report.text import Row, band_text, duration, table, tolerance_text
from passivemor.units import counted, quantity

COMPRESSORS: dict[str, Any] = {
    ".gz": partial(gzip.GzipFile, "", "wb", 4, mtime=0),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb", preset=1),
}
NETLIST_SUFFIXES = (".sp", ".spi", ".spice", ".cir", ".dspf", ".spf")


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


def require_output(path: str | os.PathLike[str], is_spef: bool, sources: Iterable[str]) -> None:
    """Refuse a name that promises another format, a place that cannot be written, and any file that was read."""
    suffix, own = format_suffix(Path(path)), "spef" if is_spef else "spice"
    promised = "spice" if suffix in NETLIST_SUFFIXES else BY_SUFFIX.get(suffix, own)
    if promised != own or TOUCHSTONE_SUFFIX.fullmatch(suffix):
        raise InputError(
            f"shrink writes the kind of file that it read, {DESCRIPTIONS[own]}, so {os.fspath(path)} "  # type: ignore[index]
            f"cannot end in {suffix}"
        )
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
        with scratch.open("wb") as file, COMPRESSORS.get(path.suffix.lower(), lambda plain: plain)(file) as stream:
            for piece in self.text(path.parent):
                stream.write(piece)

    def to_dict(self) -> dict[str, Any]:
        """The report as plain data, as ``passivemor shrink --json`` prints it."""
        names = "kind band tolerance error worst_net devices short shorted reduced_parts notices seconds"
        counts = {name: c._asdict() | {"elements": c.elements} for name, c in self._counts().items()}
        return {"input": self.source, **counts, "nets": len(self.nets), **{n: getattr(self, n) for n in names.split()}}

    def _counts(self) -> dict[str, Counts]:
        return {"before": self.before, "after": self.after}

    def summary_rows(self) -> list[Row]:
        """The report's sentences, with their labels."""
        devices = f", {counted(self.devices, 'device')}" if self.devices else ""
        error = f"{self.error:.1e} at worst (estimate), in net {self.worst_net}" if self.error else "0"
        delays = ", and of its Elmore delays" if self.kind == "SPEF" else ""
        short = (
            f"{counted(self.shorted, 'resistor')} below {quantity(self.short, 'Ω')} shorted. The error does not "
            "count that: its effect depends on the currents that the devices draw"
        )
        return [
            ("input", f"{self.source}: {self.kind}, {counted(len(self.nets), 'net')}{devices}"),
            ("error", f"{error}; tolerance {tolerance_text(self.tolerance)} from {band_text(self.band)}"),
            ("measure", f"relative error of each net as it is written, under any load{delays}"),
            ("models", f"{counted(self.reduced_parts, 'part')} replaced by reduce" if self.reduced_parts else ""),
            ("short", short if self.short else ""),
            ("time", duration(self.seconds)),
        ]

    def __repr__(self) -> str:
        first, *rest = self.summary_rows()
        lines = [table([first]), "", f"{'before':>23}{'after':>12}{'left':>7}"]
        for name in (*Counts._fields, "elements"):
            old, new = getattr(self.before, name), getattr(self.after, name)
            if old or new or name != "others":
                lines.append(f"{name:<11}{old:>12,}{new:>12,}" + (f"{new / old:>7.0%}" if old else ""))
        return "\n".join([*lines, "", table(rest)])
