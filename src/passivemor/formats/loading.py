"""Reading a system from a file of any format."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from passivemor.errors import InputError
from passivemor.formats.detection import DESCRIPTIONS, Format, detect
from passivemor.formats.matrices.matlab import matlab_keys
from passivemor.formats.matrices.matrix_market import matrix_market_keys
from passivemor.formats.matrices.npz import npz_keys
from passivemor.formats.matrices.records import StoredModel, model_from_keys
from passivemor.formats.opening import opened, reading
from passivemor.formats.petsc.system import read_petsc_system
from passivemor.passivity.recognition import in_energy_form
from passivemor.ranks.communicator import Communicator
from passivemor.ranks.ownership import Ownership
from passivemor.systems.descriptor import System, with_rows, without_states
from passivemor.systems.rows import SystemRows, require_agreement

logger = logging.getLogger(__name__)

OPTIONS: dict[Format, tuple[str, ...]] = {"spice": ("ports", "subckt", "keep-sources"), "spef": ("net",)}
"""The options that choose the ports in each format."""
PORT_ADVICE: dict[Format, str] = {"spice": "use --ports or --subckt", "spef": "use --net"}


def load(
    path: str | os.PathLike[str],
    ports: str | Sequence[str | tuple[str, str]] | None = None,
    *,
    subckt: str | None = None,
    net: str | Sequence[str] | None = None,
    form: str | None = None,
    keep_sources: bool = False,
    z0: float | None = None,
    comm: Any = None,
) -> System:
    """Read a system from a SPICE netlist, a SPEF file, an .npz or .mat file, or Matrix Market or PETSc files.

    The format is told from the content, which may be compressed. Remarks on the input are in the system's ``notices``.

    Parameters
    ----------
    path : str or path
        For a set of Matrix Market or PETSc files: one of them, their common stem, or their folder.
    ports : sequence of str or of (str, str), optional
        Nodes of a netlist, each against ground, or (plus, minus) pairs. With neither ``ports`` nor ``subckt``, the
        ports are those of a ``.mor`` line or the pins of the only subcircuit.
    subckt : str, optional
        A subcircuit, which is read at its pins.
    net : str or sequence of str, optional
        One net of a SPEF file, or several with their coupling.
    form : {"z", "y", "s"}, optional
        Impedance (currents in) or admittance (voltages in). A netlist is read in that form, by default "z" at
        nodes and "y" at pins. Matrices are taken to have it. A scattering matrix, "s", is converted as by `System`.
    keep_sources : bool
        Read a whole deck, from its own sources to its printed values.
    z0 : float, optional
        The reference resistance of a scattering matrix: 50 Ω by default.
    comm : mpi4py or PETSc communicator, optional
        Makes the call collective, and gives each rank its own rows of the system. Each reads only its own part of
        a large flat netlist or of PETSc's binary files. Rank 0 reads any other input, and deals out the rows.

    Returns
    -------
    System
        If it comes from a netlist, its models hold their tolerance with 50 Ω or 10 kΩ on the ports too.

    Raises
    ------
    InputError
        If the file cannot be read or modelled. The message names the cause and its place.

    Examples
    --------
    >>> with open("rc.sp", "w") as file:
    ...     print("a low-pass", "R1 in out 1k", "C1 out 0 1n", "R2 out 0 1k", sep="\\n", file=file)
    >>> system = pm.load("rc.sp", ports=["in", "out"])
    >>> system.transfer(0).real.round()
    array([[2000., 1000.],
           [1000., 1000.]])
    """
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"the input must be the path of a file, not {path!r:.60}")
    if isinstance(ports, str):
        ports = ports.replace(",", " ").split()
    source = InputFile(Path(path), ports, subckt, net, form, keep_sources, z0)
    communicator = Communicator(comm).lasting()
    if communicator.size == 1:
        return source.read_whole(source.checked_format())
    with communicator.guarded() as private:
        require_agreement(private, {f"load's {name}": repr(value) for name, value in vars(source).items()})
        system = source.read_on_ranks(private)
    assert system.local is not None
    return with_rows(system, system.local.on(communicator))


@dataclass(frozen=True)
class InputFile:
    """A file, and the arguments of `load` that say what to read in it."""

    path: Path
    ports: Sequence[str | tuple[str, str]] | None
    subckt: str | None
    net: str | Sequence[str] | None
    form: str | None
    keep_sources: bool
    z0: float | None

    def checked_format(self) -> Format:
        """The file's format. Arguments that do not apply to it are refused."""
        if self.form not in (None, "z", "y", "s"):
            raise InputError(f"the form must be 'z', 'y' or 's', not {self.form!r}")
        kind = detect(self.path)
        given = {"ports": self.ports, "subckt": self.subckt, "net": self.net, "keep-sources": self.keep_sources or None}
        for option, value in given.items():
            if value is not None and option not in OPTIONS.get(kind, ()):
                advice = PORT_ADVICE.get(kind, "its ports are B's columns")
                raise InputError(f"--{option} does not apply to {self.path}, which is {DESCRIPTIONS[kind]}: {advice}")
        if kind in OPTIONS and (self.form == "s" or self.z0 is not None):
            raise InputError(
                f"--form s and --z0 are for matrices that give S-parameters, but {self.path} is {DESCRIPTIONS[kind]}; "
                "its form is 'z' or 'y'. For the S-parameters of its model, write a Touchstone file (.sNp)"
            )
        if self.keep_sources and (self.subckt is not None or self.form is not None):
            raise InputError("--keep-sources reduces the whole deck as it is driven, so it takes no --subckt or --form")
        return kind

    def read_whole(self, kind: Format) -> System:
        """The system, on this process alone. The readers of netlists take long to import, so they wait until here."""
        if kind == "spef":
            from passivemor.formats.spef import read_spef

            nets = [self.net] if isinstance(self.net, str) else list(self.net or ())
            return read_spef(self.path, nets=nets, form=self.form)
        if kind != "spice":
            return load_stored(self.path, self.form, self.z0).system
        if self.keep_sources:
            from passivemor.formats.spice.deck_reader import read_deck

            return read_deck(self.path, ports=self.ports)
        from passivemor.formats.spice.reader import read_spice

        return read_spice(self.path, ports=self.ports, subckt=self.subckt, form=self.form)

    def read_on_ranks(self, communicator: Communicator) -> System:
        """Each rank's rows of the system, from its own part of the file where that can be done. Collective."""
        kind = communicator.on_root(self.checked_format)
        if kind == "petsc" and self.form != "s":
            with naming(self.path):
                return read_petsc_system(self.path, self.form, self.z0, communicator)
        if kind == "spice" and not self.keep_sources:
            from passivemor.formats.spice.parallel.parts import NotDivisibleError
            from passivemor.formats.spice.parallel.reader import read_in_parts

            try:
                system = read_in_parts(self.path, self.ports, self.subckt, self.form, communicator)
            except NotDivisibleError as cause:
                logger.info("rank 0 reads %s alone, as %s", self.path, cause)
            else:
                logger.info("each of %d ranks has read its part of %s", communicator.size, self.path)
                return system
        # Some of the ways to weight the equations need the whole system, so this is the moment for them.
        whole = communicator.alone(lambda: None if communicator.rank else in_energy_form(self.read_whole(kind)))
        return dealt(whole, communicator)


def dealt(whole: System | None, communicator: Communicator) -> System:
    """Rank 0's system, with an even share of its rows on each rank. Collective."""

    def describe() -> tuple[System, int]:
        assert whole is not None
        frame = without_states(whole)
        frame.scattering = whole.scattering
        return frame, whole.order

    frame, order = communicator.on_root(describe)
    rows = SystemRows.on_root(communicator, whole, order, len(frame.D))
    return with_rows(frame, rows.moved_to(Ownership.even(communicator, order)))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before an error that does not have it."""
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from None


def load_stored(path: str | os.PathLike[str], form: str | None = None, z0: float | None = None) -> StoredModel:
    """Read a matrix file, with the band and the error that it states if it is a saved model."""
    source = Path(path)
    kind = detect(source)
    with naming(source):
        if kind == "petsc":
            return StoredModel(read_petsc_system(source, form, z0, Communicator()))
        if kind == "mtx":
            return model_from_keys(matrix_market_keys(source), form, z0)
        with reading(source, DESCRIPTIONS[kind]), opened(source) as file:
            keys = npz_keys(file) if kind == "npz" else matlab_keys(file)
        return model_from_keys(keys, form, z0)
