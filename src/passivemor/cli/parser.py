"""The parser of the command line."""

import argparse
import importlib
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from passivemor import __version__
from passivemor.errors import InputError

COMMANDS = {
    "reduce": "make a small passive model",
    "shrink": "make an extracted design faster to simulate, with its devices kept",
    "check": "test a model for passivity, and against its original",
    "zeros": "compute spectral zeros",
    "margin": "compute the largest shift that keeps a system passive",
    "info": "show what is in a file, and what to pass to reduce",
    "gallery": "write an example circuit or system",
}
"""Each has a module of its name in `cli/`, with the functions `add_arguments` and `run`."""
EPILOG = """example:
  passivemor gallery power-grid -o grid.sp
  passivemor reduce grid.sp --band 1meg 10g -o rom.sp

exit status: 0 done, 2 wrong call or input, 3 the request cannot be met"""
VERBOSE_HELP = "also show the method's details and what was tried; twice, every step"
NEGATIVE_NUMBER = re.compile(r"-\.?\d")


class CommandParser(argparse.ArgumentParser):
    """A parser whose errors are like any others, and which reads -1e-3 and -1k as values."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter)

    def error(self, message: str) -> NoReturn:
        as_typed = message.replace("' -", "'-")
        raise InputError(f"{as_typed} (see {self.prog} --help)")

    def parse_words(self, argv: Sequence[str]) -> argparse.Namespace:
        """The arguments. argparse would take -1k for an option, so such a word passes through it behind a space."""
        words = [f" {word}" if NEGATIVE_NUMBER.match(word) else word for word in argv]
        parsed = self.parse_args(words)
        return argparse.Namespace(**{name: as_typed(value) for name, value in vars(parsed).items()})


def as_typed(value: Any) -> Any:
    """An argument without the spaces that `parse_words` has added."""
    if isinstance(value, list):
        return [as_typed(item) for item in value]
    if isinstance(value, str) and value.startswith(" ") and NEGATIVE_NUMBER.match(value, 1):
        return value[1:]
    return value


def build_parser(argv: Sequence[str]) -> CommandParser:
    """The parser. Only the subcommand that `argv` names is imported, which keeps the start quick."""
    parser = CommandParser(prog="passivemor", description="Passive model order reduction at scale.", epilog=EPILOG)
    parser.add_argument("--version", action="version", version=f"passivemor {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        if argv and argv[0] == name:
            module = importlib.import_module(f"passivemor.cli.{name}")
            module.add_arguments(command)
            command.add_argument("-v", "--verbose", action="count", default=0, help=VERBOSE_HELP)
            command.set_defaults(run=module.run)
    return parser
