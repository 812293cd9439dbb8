"""Running the command inside the test's own process."""

import contextlib
import io
import json
import shlex
from typing import NamedTuple

from passivemor.cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        """Standard output as one strict JSON value."""

        def refuse(constant):
            raise ValueError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def passivemor(line):
    """Run `passivemor LINE`."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = main(shlex.split(line))
    return Run(status, out.getvalue(), err.getvalue())
