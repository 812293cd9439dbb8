"""The files that `reduce` writes: checked before the work, and written all or not at all."""

import os
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

from passivemor.errors import InputError
from passivemor.formats.saving import output_format, require_format_fits, require_writable, staged
from passivemor.result import Result
from passivemor.systems.band import Band
from passivemor.systems.descriptor import System


def same_file(first: str, second: str) -> bool:
    """Whether two paths lead to one file, through any links."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


class Outputs:
    """The model files and the report of one run."""

    def __init__(self, models: Sequence[str], report: str | None, source: str) -> None:
        self.models, self.report, self.source = list(models), report, source
        self.paths = self.models if report is None else [*models, report]
        for index, path in enumerate(self.paths):
            if same_file(path, source):
                raise InputError(f"{path} is the input, which is never overwritten; choose another name")
            if any(same_file(path, other) for other in self.paths[:index]):
                raise InputError(f"{path} is named twice as an output")
            require_writable(path)
        for path in models:
            output_format(path)
        if report is not None and Path(report).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"the report is a web page, so its name must end in .html, unlike {report}")

    def spare(self, files: Iterable[str]) -> None:
        """Refuse to write over a file that was read with the input."""
        for path, file in product(self.paths, files):
            if same_file(path, file):
                raise InputError(
                    f"{path} is a part of the input {self.source}, so it is never overwritten; choose another name"
                )

    def require_fit(self, system: System, band: Band | None) -> None:
        """Refuse a format that will not hold a model of this system."""
        for path in self.models:
            require_format_fits(path, system, band)

    def write(self, result: Result) -> list[str]:
        """Write every file, and return the writers' notices."""
        notices: list[str] = []
        with staged(self.paths) as scratches:
            for path, scratch in zip(self.models, scratches, strict=False):
                notices += [notice.replace(str(scratch), path) for notice in result.save(scratch)]
            if self.report is not None:
                from passivemor.report.page import write_report

                write_report(result, scratches[-1], title=Path(self.source).name, notices=notices)
        return notices
