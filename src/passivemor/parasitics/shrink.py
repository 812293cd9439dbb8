"""`shrink`: a design's file in, the same design with fewer parasitics out.

The steps stand here from top to bottom, and docs/shrink.md describes each. Nothing here reduces the design as a whole:
devices stay, so the work is done net by net, between the nodes that the devices touch.

[1] B. N. Sheehan, TICER: realizable reduction of extracted RC circuits, ICCAD 1999.
[2] D. A. Spielman and N. Srivastava, Graph sparsification by effective resistances, SIAM J. Comput. 40, 2011.
"""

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
from passivemor.parasitics.design import Rewritten, ShrunkDesign, require_free
from passivemor.parasitics.fingers import merging
from passivemor.parasitics.job import Job
from passivemor.parasitics.models.macromodels import Macromodels, find_models
from passivemor.parasitics.network import RCNetwork, ShrunkNetwork
from passivemor.parasitics.partition import split_into_nets
from passivemor.parasitics.pooling.search import pool_capacitors
from passivemor.parasitics.reassembly import reassemble
from passivemor.parasitics.resistors.thinning import thin_resistors
from passivemor.parasitics.spef.design import SpefParasitics
from passivemor.parasitics.spice.design import SpiceParasitics
from passivemor.parasitics.spice.outcome import rewritten_netlist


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
        A netlist in SPICE, DSPF or Spectre's language, or a SPEF file. It may be compressed.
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
        if map is not None:
            private.on_root(lambda: require_free(map, [str(path)]))
        design: Any = job.shared(lambda: shrink_file(path, job))
    if design is not None and map is not None:
        require_free(map, design.files)  # Only now are the included files known.
        with replacing(map) as scratch:
            design._write_map(scratch, Path(map))
    return design


def shrink_file(path: str | os.PathLike[str], job: Job) -> ShrunkDesign:
    """Shrink a file of either format, and record what was asked. It runs on rank 0."""
    start = time.monotonic()
    with files_read() as files:
        rewritten = shrink_spef(path, job) if is_spef(path) else shrink_netlist(path, job)
    return ShrunkDesign(
        **vars(rewritten),
        source=os.fspath(path),
        files=frozenset(os.path.abspath(file) for file in (*files, path)),
        band=(job.band.low, job.band.high),
        tolerance=job.tolerance,
        short=job.short,
        seconds=time.monotonic() - start,
    )


def shrink_netlist(path: str | os.PathLike[str], job: Job) -> Rewritten:
    """SPICE, DSPF or Spectre: a design with its devices, for a circuit simulator."""
    # Find the parasitics and the nodes that must stay. What is not fully understood is left alone: spice/caution.py.
    design = SpiceParasitics(path, job)

    # On request, parallel fingers become one transistor with m=N, and their terminals one node.
    fingers = merging.merge_fingers(design, job) if job.merge_fingers else merging.keep_fingers(design)
    network = design.network(fingers.joined)

    # Inductors stay like devices, and the resistors and capacitors around them are shrunk.
    shrunk = shrink_network(network.around_inductors(), job)

    # A part that is left with many states for its few terminals may be cheaper as a passive model from `reduce`.
    found = find_models(network, shrunk, job, design.takes_model) if job.models else Macromodels([])
    if found.models:  # A model replaces original elements, so the rest is shrunk anew around its pins.
        shrunk = shrink_network(found.rest_of(network).around_inductors(), job)

    # Edit the text: every line that does not change is copied.
    return rewritten_netlist(design, fingers, shrunk, found, job)


def shrink_spef(path: str | os.PathLike[str], job: Job) -> Rewritten:
    """SPEF: the nets without their cells, for a static timer. It asks that trees stay trees, with their delays."""
    design = SpefParasitics(path, job)
    return design.rewritten(shrink_network(design.network, job))


def shrink_network(network: RCNetwork, job: Job) -> ShrunkNetwork:
    """Fewer resistors and capacitors, all positive, so that the result is passive by construction.

    Pooling and thinning each check every net, as it would be written, against the original. They back off where
    that misses the tolerance.
    """
    # A net is a set of nodes that resistors join. Shorts are merged first. Nodes are numbered by their values and
    # structure, so that equal nets shrink equally.
    split = split_into_nets(network, job)

    # Moving a capacitance c across a resistance R costs the time c·R. Capacitors gather on few nodes until that
    # cost nears tol / ω at the top of the band. Coupling is split where its centroid must stay for the crosstalk.
    pooled = pool_capacitors(split, job)

    # A node without capacitance goes exactly: each two of its neighbours get the conductance gᵢgⱼ / Σg [1]. Of the
    # resistors that are left, those that carry little current are dropped [2], very small ones are shorted, and the
    # others are fitted to stand in for them.
    thinned = thin_resistors(split, pooled, job)

    return reassemble(split, pooled, thinned)


def is_spef(path: str | os.PathLike[str]) -> bool:
    """Whether a design is SPEF rather than a netlist. Any other input is refused."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"the input must be the path of a file, not {path!r:.60}")
    kind = detect(Path(path))
    if kind not in ("spice", "spef"):
        raise InputError(
            f"{path} is {DESCRIPTIONS[kind]}, but shrink takes SPICE, DSPF or SPEF, or a Spectre netlist; use reduce"
        )
    return kind == "spef"
