"""Every failure as one line and an exit status."""

import math
import os
import sys
import textwrap
from collections.abc import Callable
from contextlib import redirect_stdout

from passivemor.cli.console import ClosedPipe, StandardOutput, print_error
from passivemor.engines.memory import GIB, address_space, address_space_is_spent, control_group_limits, process_limit
from passivemor.errors import InfeasibleError, InputError, PassivemorError

ERROR_STATUSES = (PassivemorError.exit_status, InputError.exit_status, InfeasibleError.exit_status)
SIGINT = 2
SIGPIPE = 13  # which the module `signal` lacks on Windows
RESERVE_BYTES = 2**23
"""Enough to import what is needed for naming a lack of memory."""
NO_LIMIT = 2**60
"""Control groups write "no limit" as a number near 2⁶³."""


def status_after_signal(number: int) -> int:
    """The exit status that a shell gives a process which this signal has ended."""
    return 128 + number


def run_and_report(job: Callable[[], int]) -> int:
    """Run the job, report its failure, and return the exit status."""
    try:
        with redirect_stdout(StandardOutput(sys.stdout)):  # type: ignore[type-var]
            return with_memory_in_reserve(job)
    except KeyboardInterrupt:
        print_error("interrupted")
        return status_after_signal(SIGINT)
    except ClosedPipe:
        return status_after_signal(SIGPIPE)
    except PassivemorError as error:
        failure = error
    except MemoryError:
        failure = out_of_memory()
    except Exception as error:
        if os.environ.get("PASSIVEMOR_DEBUG"):
            raise
        failure = unexpected(error)
    print_error(str(failure))
    return failure.exit_status


def with_memory_in_reserve(job: Callable[[], int]) -> int:
    """Run the job. Should it use up a `ulimit`, there is then still room to find that out and to say so."""
    reserve = bytes(RESERVE_BYTES)
    try:
        return job()
    finally:
        del reserve


def unexpected(error: Exception) -> PassivemorError:
    """The message for an error that is none of ours."""
    said = f"{type(error).__name__}: {str(error).strip()}"
    # Libraries that cannot get memory fail in many ways, and seldom name that cause.
    if address_space_is_spent(address_space()):
        return out_of_memory(f"out of memory ({textwrap.shorten(said, 100, placeholder=' ...')})")
    return PassivemorError(f"unexpected {said} (set PASSIVEMOR_DEBUG=1 for the traceback)")


def out_of_memory(what: str = "out of memory") -> InfeasibleError:
    """The error, with the tightest limit that is set on this process."""
    limits = {
        "ulimit -v": process_limit("AS"),
        "ulimit -d": process_limit("DATA"),
        "its container or batch job": min(control_group_limits(), default=math.inf),
    }
    tightest = min(limits, key=lambda name: limits[name])
    if limits[tightest] < NO_LIMIT:
        return InfeasibleError(f"{what}; {tightest} limits it to {limits[tightest] / GIB:.2g} GiB. Raise that limit")
    return InfeasibleError(f"{what}; free some, or use a larger machine. For reduce, try --solver amg or fewer ports")
