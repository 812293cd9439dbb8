"""`shrink`: a design's file in, the same design with fewer parasitics out."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from passivemor.errors import InputError
from passivemor.formats.atomic import replacing
from passivemor.formats.detection import DESCRIPTIONS, detect
from passivemor.formats.text import files_read
from passivemor.parasitics.design import ShrunkDesign, require_free
from passivemor.parasitics.job import Job
from passivemor.parasitics.spef.design import shrink_spef
from passivemor.parasitics.spice.design import shrink_spice


def is_spef(path: str | os.PathLike[str]) -> bool:
    """Whether a design is SPEF rather than SPICE or DSPF. Any other input is refused."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"the input must be the path of a file, not {path!r:.60}")
    if (kind := detect(Path(path))) not in ("spice", "spef"):
        raise InputError(f"{path} is {DESCRIPTIONS[kind]}, but shrink takes SPICE, DSPF or SPEF; use reduce")
    return kind == "spef"


def shrink_file(path: str | os.PathLike[str], job: Job) -> ShrunkDesign:
    start = time.monotonic()
    with files_read() as files:
        rewritten = (shrink_spef if is_spef(path) else shrink_spice)(path, job, job.keep, job.subckt)
    return ShrunkDesign(
        **vars(rewritten),
        source=os.fspath(path),
        files=frozenset(map(os.path.abspath, {*files, os.fspath(path)})),
        band=(job.band.low, job.band.high),
        tolerance=job.tolerance,
        short=job.short,
        seconds=time.monotonic() - start,
    )


def shrink(
    path: str | os.PathLike[str],
    band: Sequence[float] | None = None,
    tol: float | None = None,
    *,
    short: float | None = None,
    keep: Sequence[str] | str | None = None,
    subckt: str | None = None,
    merge_fingers: bool = False,
    skip: Sequence[str] | str | None = None,
    short_nets: Sequence[str] | str | None = None,
    no_models: bool = False,
    map: str | os.PathLike[str] | None = None,
    progress: Callable[[str], object] | None = None,
    comm: Any = None,
) -> ShrunkDesign:
    """Replace an extracted design's parasitics by fewer, and keep its devices, pins and names.

    Each net is checked as it will be written against the original net, in a measure that holds under any load.
    No negative value is made, coupling stays coupling, and each net keeps its total capacitance.

    Parameters
    ----------
    path : str or path
        A SPICE netlist, a DSPF file or a SPEF file. It may be compressed.
    band : (float, float)
        The frequencies that matter, in hertz.
    tol : float, optional
        The largest relative error of any net. The default is 1e-2.
    short : float, optional
        First short the resistors below this many ohms, even between devices. The tolerance does not cover that.
    keep : list of str, optional
        Nodes that must stay, beside pins, device terminals and those that the file's outputs name.
    subckt : str, optional
        Shrink only this subcircuit and those that it uses.
    merge_fingers : bool, optional
        First make one device of the parallel fingers of each MOS transistor. The tolerance does not cover that.
    skip : list of str, optional
        Nets to leave as they are, by name or glob.
    short_nets : list of str, optional
        The only nets in which `short` acts, by name or glob.
    no_models : bool, optional
        Write only resistors and capacitors, and never a model from `reduce`.
    map : str or path, optional
        A file to write, with a line for each node that went and the node that now stands for it.
    progress : callable, optional
        Called with a line of text at each step.
    comm : mpi4py communicator, optional
        Its ranks all make this call and share the nets. Rank 0 gets the result, and the others get None.

    Returns
    -------
    ShrunkDesign
        It prints as a report, and its ``save`` writes the kind of file that was read.

    Raises
    ------
    InputError
        If an argument or the file is wrong. The message names the cause and its line.

    Examples
    --------
    >>> with open("wire.sp", "w") as file:
    ...     print("* a wire", ".subckt wire n0 n50", sep="\\n", file=file)
    ...     for k in range(50):
    ...         print(f"R{k} n{k} n{k + 1} 1", f"C{k} n{k + 1} 0 0.01f", sep="\\n", file=file)
    ...     print(".ends", file=file)
    >>> design = pm.shrink("wire.sp", band=(0, 1e10))
    >>> design.before.elements, design.after.elements < 5, design.error < 1e-2
    (100, True, True)
    >>> design.save("small.sp")

    References
    ----------
    B. N. Sheehan, TICER: realizable reduction of extracted RC circuits, ICCAD 1999.
    """
    job = Job.from_arguments(
        band,
        tol,
        short,
        progress,
        comm,
        keep=keep,
        subckt=subckt,
        skip=skip,
        short_nets=short_nets,
        merge_fingers=merge_fingers,
        no_models=no_models,
    )
    if not isinstance(map, str | os.PathLike | None):
        raise InputError(f"map must be the path of a file, not {map!r:.60}")
    with job.communicator.guarded() as private:
        job = replace(job, communicator=private)
        design: Any = job.shared(lambda: shrink_file(path, job))
    if design is not None and map is not None:
        require_free(map, design.files)
        with replacing(map) as scratch:
            design._write_map(scratch, Path(map))
    return design
