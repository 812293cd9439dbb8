"""The entry point: it picks the subcommand, and the processes that run it."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from passivemor.cli.console import CommandClock, logged, open_closed_streams, reserve_standard_output
from passivemor.cli.encoding import tolerate_any_terminal
from passivemor.cli.failures import run_and_report
from passivemor.cli.launcher import announced_launch
from passivemor.cli.parser import COMMANDS, build_parser
from passivemor.engines.threads import one_blas_thread, start_no_threads
from passivemor.errors import InputError

SHARED_COMMANDS = ("reduce", "shrink", "zeros", "check", "margin")
"""The commands in which all ranks take part under mpiexec. Rank 0 runs the others alone."""
DATA_ON_STANDARD_OUTPUT = {"--json", "-", "-o-", "--output=-"}
"""Words that make standard output a file, to which no library may add."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. With `argv`, it runs in the caller's process."""
    CommandClock.restart()
    # A program that has imported NumPy may have threads, which a fork would lose.
    owns_process = argv is None and "numpy" not in sys.modules
    if argv is None:
        argv = sys.argv[1:]
        open_closed_streams()
        if DATA_ON_STANDARD_OUTPUT.intersection(argv):
            reserve_standard_output()
    tolerate_any_terminal()
    if owns_process:
        start_no_threads()

    job = partial(run_and_report, partial(run_on_launched_ranks, argv))
    can_supervise = owns_process and hasattr(os, "fork") and not os.environ.get("PASSIVEMOR_DEBUG")
    if not (can_supervise and does_work(argv)):
        return job()
    from passivemor.cli.supervisor.supervise import supervised

    return supervised(job)


def does_work(argv: Sequence[str]) -> bool:
    """Whether the words ask for more than help or the version."""
    names_command = bool(argv) and argv[0] in COMMANDS
    return names_command and "-h" not in argv and "--help" not in argv


def run_on_launched_ranks(argv: Sequence[str]) -> int:
    """Run the subcommand on the ranks that take part in it. Rank 0 alone speaks, and sets the exit status."""
    if announced_launch().size == 1:
        return dispatch(argv)
    from passivemor.cli.ranks import require_one_command, visible_ranks

    ranks = visible_ranks()

    def take_part() -> int:
        require_one_command(argv, ranks)
        if does_work(argv) and argv[0] in SHARED_COMMANDS:
            return dispatch(argv, speaks=ranks.rank == 0)
        return ranks.on_root(partial(run_and_report, partial(dispatch, argv)))

    if ranks.rank == 0:
        return take_part()
    with suppress(Exception, KeyboardInterrupt):  # Rank 0 has the same error, and reports it.
        take_part()
    return 0


def dispatch(argv: Sequence[str], speaks: bool = True) -> int:
    """Parse the words, and run the subcommand that they name."""
    parser = build_parser(argv)
    if not argv:
        parser.print_help(sys.stderr)
        return InputError.exit_status
    try:
        arguments = parser.parse_words(argv)
    except SystemExit:  # after --help or --version
        return 0
    verbosity = arguments.verbose if speaks else 0
    with logged(verbosity), one_blas_thread():
        return int(arguments.run(arguments))
