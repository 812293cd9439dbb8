"""Telling a file's format from its content and, where that says nothing, from its name."""

import difflib
import re
from pathlib import Path
from typing import Literal

from passivemor.errors import InputError
from passivemor.formats.hints import LIKENESS_OF_A_SLIP
from passivemor.formats.matrices.matlab import HDF5_SIGNATURE
from passivemor.formats.matrices.matrix_market import BANNER, set_members
from passivemor.formats.opening import opened, reading
from passivemor.formats.petsc.binary import integer_type_of
from passivemor.formats.petsc.system import petsc_set
from passivemor.formats.text import COLOUR_CODE

Format = Literal["npz", "mat", "mtx", "petsc", "spef", "spice"]
"""The last is any netlist: DSPF and Spectre's language go through the SPICE reader."""

DESCRIPTIONS: dict[Format, str] = {
    "npz": "a NumPy .npz file",
    "mat": "a MATLAB file",
    "mtx": "a Matrix Market set",
    "petsc": "a PETSc binary file",
    "spef": "a SPEF file",
    "spice": "a SPICE netlist",
}
BY_SUFFIX: dict[str, Format] = {".npz": "npz", ".mat": "mat", ".mtx": "mtx", ".spef": "spef"}
TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d+p|ts)")
HEAD_BYTES = 4096
MATLAB_USER_BLOCK = 512
"""MATLAB's header before the HDF5 data of a version 7.3 file."""
FOREIGN = {
    r"\Aversion \d[\d.]*\s+sheet \d": "an LTspice schematic: give its netlist, from View > SPICE Netlist",
    r"\A\* ltspice encrypted file": "encrypted, so only LTspice can read it",
    r"(?m)^[ \t(]*(?:mgc_rve_\w+|mr_p[pi])[ \t]+[\"'`]": (
        "a CalibreView netlist, which is for the layout editor: have Calibre write HSPICE, DSPF or SPECTRE"
    ),
    r"\Av \{xschem version": "an Xschem schematic: give its netlist",
    r"\A\(kicad_sch\b": "a KiCad schematic: export its SPICE netlist",
    r"\A\(export\s+\(version": "a KiCad netlist for a board's layout: export the SPICE netlist",
    r"\Atimestamp \d+\s+version [\d.]+\s+tech ": "Magic's .ext file: convert it with ext2spice",
}
"""Files that are easily taken for a netlist, by their start in lower case."""
NAMES_COMPARED = 5000


def format_suffix(path: Path) -> str:
    """The suffix in lower case, looking past that of a compressor."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix


def detect(path: Path) -> Format:
    """The format of an input, or an error that says why it is none."""
    with reading(path, "a compressed file"):
        if not path.is_file() and petsc_set(path):
            return "petsc"
        if path.is_dir() or (not path.exists() and set_members(path)):
            return "mtx"
        if not path.exists():
            raise missing(path)
        if not path.is_file():  # A pipe can be read only once.
            return BY_SUFFIX.get(format_suffix(path), "spice")
        with opened(path) as file:
            head = file.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty")
    return binary_format(path, head) or text_format(path, head) or format_by_name(path)


def binary_format(path: Path, head: bytes) -> Format | None:
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    is_hdf5 = head.startswith(HDF5_SIGNATURE) or head.startswith(HDF5_SIGNATURE, MATLAB_USER_BLOCK)
    if is_hdf5 or re.match(rb"MATLAB \d\.\d MAT-file|# Created by Octave", head):
        return "mat"
    if integer_type_of(head) is not None:
        return "petsc"
    if head.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} holds a single array; save A, B, C, D and E together with numpy.savez")
    return None


def text_format(path: Path, head: bytes) -> Format | None:
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the file itself; fetch it with git lfs pull")
    # Without their zero bytes, UTF-16 and UTF-32 spell these keywords as ASCII does.
    narrow = COLOUR_CODE.sub(b"", head.replace(b"\0", b""))
    text = narrow.decode("latin-1").lower().lstrip("\xef\xbb\xbf\xfe\xff")
    if text.lstrip().startswith((BANNER, f"%{BANNER}")):
        return "mtx"
    if re.search(r'^\s*\*spef\s+"', text, re.MULTILINE):
        return "spef"
    for mark, what in FOREIGN.items():
        if re.search(mark, text):
            raise InputError(f"{path} is {what}")
    return None


def format_by_name(path: Path) -> Format:
    """A netlist has no mark of its own, so it is what is left."""
    suffix = format_suffix(path)
    if TOUCHSTONE_SUFFIX.fullmatch(suffix):
        raise InputError(f"{path} is a Touchstone file: it holds samples of a response, not a system to reduce")
    if suffix == ".npz":
        raise InputError(f"{path} is not an .npz file: it is no zip archive")
    return BY_SUFFIX.get(suffix, "spice")


def missing(path: Path) -> InputError:
    """The error for a file that is not there, with a near name if there is one."""
    names = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    near = difflib.get_close_matches(path.name, names[:NAMES_COMPARED], n=1, cutoff=LIKENESS_OF_A_SLIP)
    hint = f"; did you mean {path.with_name(near[0])}?" if near else ""
    return InputError(f"cannot read {path}: no such file{hint}")
