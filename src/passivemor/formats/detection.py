"""Telling a file's format from its content and, where that says nothing, from its name."""

import difflib
import re
from pathlib import Path
from typing import Literal

from passivemor.errors import InputError
from passivemor.formats.matrices.matlab import HDF5_SIGNATURE
from passivemor.formats.matrices.matrix_market import BANNER, set_members
from passivemor.formats.opening import opened, reading

Format = Literal["npz", "mat", "mtx", "spef", "spice"]

DESCRIPTIONS: dict[Format, str] = {
    "npz": "a NumPy .npz file",
    "mat": "a MATLAB file",
    "mtx": "a Matrix Market set",
    "spef": "a SPEF file",
    "spice": "a SPICE netlist",
}
BY_SUFFIX: dict[str, Format] = {".npz": "npz", ".mat": "mat", ".mtx": "mtx", ".spef": "spef"}
TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d+p|ts)")
FOREIGN = {
    r"\Aversion \d[\d.]*\s+sheet \d": "an LTspice schematic: give its netlist, from View > SPICE Netlist",
    r"\A\* ltspice encrypted file": "encrypted, so only LTspice can read it",
}
"""Files that are easily taken for a netlist, by their start in lower case."""


def format_suffix(path: Path) -> str:
    """The suffix in lower case, looking past that of a compressor."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix


def detect(path: Path) -> Format:
    """The format of an input, or an error that says why it is none."""
    with reading(path, "a compressed file"):
        if path.is_dir() or (not path.exists() and set_members(path)):
            return "mtx"
        if not path.exists():
            raise missing(path)
        if not path.is_file():
            # A pipe can be read only once.
            return BY_SUFFIX.get(format_suffix(path), "spice")
        with opened(path) as file:
            head = file.read(4096)
    if not head:
        raise InputError(f"{path} is empty")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    if re.match(rb"MATLAB \d\.\d MAT-file|# Created by Octave", head) or HDF5_SIGNATURE in (head[:8], head[512:520]):
        return "mat"
    if head.startswith(b"\x93NUMPY"):
        raise InputError(f"{path} holds a single array; save A, B, C, D and E together with numpy.savez")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the file itself; fetch it with git lfs pull")
    # Without their zero bytes, UTF-16 and UTF-32 spell these keywords as ASCII does.
    text = head.replace(b"\0", b"").decode("latin-1").lower().lstrip("\xef\xbb\xbf\xfe\xff")
    if text.lstrip().startswith((BANNER, f"%{BANNER}")):
        return "mtx"
    if re.search(r'^\s*\*spef\s+"', text, re.MULTILINE):
        return "spef"
    for mark, what in FOREIGN.items():
        if re.search(mark, text):
            raise InputError(f"{path} is {what}")
    if TOUCHSTONE_SUFFIX.fullmatch(format_suffix(path)):
        raise InputError(f"{path} is a Touchstone file: it holds samples of a response, not a system to reduce")
    if format_suffix(path) == ".npz":
        raise InputError(f"{path} is not an .npz file: it is no zip archive")
    return BY_SUFFIX.get(format_suffix(path), "spice")


def missing(path: Path) -> InputError:
    """The error for a file that is not there, with a near name if there is one."""
    names = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    near = difflib.get_close_matches(path.name, names[:5000], n=1, cutoff=0.75)
    return InputError(
        f"cannot read {path}: no such file" + (f"; did you mean {path.with_name(near[0])}?" if near else "")
    )
