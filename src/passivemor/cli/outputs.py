"""The files that a command writes: checked before the work, and written all or not at all."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations, product
from pathlib import Path

from passivemor.cli.console import copy_to_standard_output, printable
from passivemor.errors import InputError, PassivemorError
from passivemor.formats.atomic import require_writable, scratch_folder, staged, with_final_names

STANDARD_OUTPUT = "-"
"""The name that stands for standard output."""
NETLIST_ON_STANDARD_OUTPUT = "output.sp"
"""Writers choose the format by the suffix, so what goes to standard output is first written under this name."""


def same_file(first: str, second: str) -> bool:
    """Whether two paths lead to one file, through any links."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def file_name(path: str) -> str:
    """The name under which an output is written, whose suffix gives its format."""
    return NETLIST_ON_STANDARD_OUTPUT if path == STANDARD_OUTPUT else path


def require_web_page(report: str | None) -> None:
    """Refuse a name for the report that no browser would open."""
    if report is not None and Path(report).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is a web page, so its name must end in .html, unlike {report}")


class Outputs:
    """The outputs of one run. Making it refuses those that cannot be written."""

    def __init__(self, paths: Sequence[str | None], source: str | None = None, json: bool = False) -> None:
        """None in `paths` is an output that was not asked for. `json` says that standard output is taken."""
        self.paths = [path for path in paths if path is not None]
        self.files = [path for path in self.paths if path != STANDARD_OUTPUT]
        self.source = source
        if json and STANDARD_OUTPUT in self.paths:
            raise InputError("--json and the output - cannot share standard output; write to a file")
        for first, second in combinations(self.paths, 2):
            if same_file(first, second):
                raise InputError(f"{second} is named twice as an output")
        for path in self.files:
            if source is not None and same_file(path, source):
                raise InputError(f"{path} is the input, which is never overwritten; choose another name")
            require_writable(path)

    def spare(self, inputs: Iterable[str]) -> None:
        """Refuse to write over a file that was read with the input."""
        for path, read in product(self.files, inputs):
            if same_file(path, read):
                raise InputError(
                    f"{path} is a part of the input {self.source}, so it is never overwritten; choose another name"
                )

    @property
    def names(self) -> str:
        """The outputs, for a message."""
        return ", ".join("standard output" if path == STANDARD_OUTPUT else path for path in self.paths)

    @contextmanager
    def staged(self) -> Iterator[dict[str, Path]]:
        """Yield a scratch path for each output. They are delivered only if the block succeeds."""
        with staged(self.files) as scratches:
            scratch_of = dict(zip(self.files, scratches, strict=True))
            if STANDARD_OUTPUT not in self.paths:
                yield scratch_of
                return
            with scratch_folder() as folder:
                scratch = folder / NETLIST_ON_STANDARD_OUTPUT
                try:
                    yield scratch_of | {STANDARD_OUTPUT: scratch}
                except PassivemorError as error:
                    raise type(error)(with_final_names(str(error), [scratch], ["the output"])) from None
                copy_to_standard_output(scratch)

    def print_summary(self, text: str) -> None:
        """Print to standard output or, if a file goes there, to standard error."""
        stream = sys.stderr if STANDARD_OUTPUT in self.paths else sys.stdout
        print(printable(text), file=stream)
