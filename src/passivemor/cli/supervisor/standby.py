"""Ending all ranks with a chosen exit status, when this rank's worker is stuck or dead.

MPICH's launcher kills the other ranks as soon as one goes without finalizing MPI, and then reports that kill as the
job's status. Only MPI_Abort sets another, and only a process that has started MPI can call it. So the worker leaves an
idle copy of itself, the standby, which calls it when the supervisor asks. Open MPI's launcher takes the status of the
first rank to end, and needs none.
"""

import os
import signal
import time
from contextlib import suppress
from typing import Any

LAUNCHER_SECONDS = 0.2
"""Time for the launcher to pass on what was printed, and again to act on the abort."""

requests: int | None = None
"""In the worker: the reading end of the pipe on which the supervisor asks."""


def leave_standby(world: Any) -> None:
    """In the worker, once MPI has started: fork the standby."""
    if requests is None or "PMI_FD" not in os.environ:
        return
    if os.fork():
        return
    try:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        null_device = os.open(os.devnull, os.O_WRONLY)
        os.dup2(null_device, 1)
        os.dup2(null_device, 2)
        request = os.read(requests, 1)  # It is empty if the supervisor ends without asking.
        if request:
            world.Abort(request[0])
    finally:
        os._exit(0)


def ask_to_abort(pipe: int, exit_status: int) -> None:
    """In the supervisor: have the standby end the job, if there is one."""
    time.sleep(LAUNCHER_SECONDS)
    with suppress(BrokenPipeError):
        os.write(pipe, bytes([exit_status]))
        time.sleep(LAUNCHER_SECONDS)
