"""The child process that does a command's work, and the supervisor's handle on it."""

import math
import os
import shutil
import signal
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

from passivemor.cli.failures import out_of_memory
from passivemor.cli.supervisor import messages, standby
from passivemor.cli.supervisor.messages import Crash, Finished, Message, Rescue, Scratch, TimeLimit, tell
from passivemor.engines.memory import address_space, address_space_is_spent
from passivemor.errors import PassivemorError
from passivemor.formats.atomic import SCRATCH_PREFIX

POLL_SECONDS = 0.05
"""How long the supervisor waits for a message before it looks at the signals and the time again."""
EXITING_POLL_SECONDS = 0.002
"""The same once the worker has closed its pipe. It is then about to exit, and the user is waiting."""
TERMINATION_SECONDS = 0.5
"""Time between SIGTERM and SIGKILL, for a worker that is moving its outputs into place."""
PR_SET_PDEATHSIG = 1
"""The option of Linux's prctl that names the signal a process gets when its parent dies."""


class Worker:
    """A child process that runs a job, and what it has told about itself."""

    def __init__(self, job: Callable[[], int]) -> None:
        self.scratch_folders: list[Path] = []
        self.rescue: bytes | None = None
        self.time_limit = math.inf
        self.crash: PassivemorError | None = None
        self.reported_status: int | None = None
        """The command's exit status, once the worker has said how it ended."""
        self.process_status: int | None = None
        """How the process ended: its exit status, or minus the signal that killed it."""
        self._peak_address_space = 0

        self._messages, workers_end = Pipe(duplex=False)
        standbys_end, self._abort_requests = os.pipe()
        supervisor = os.getpid()
        self.pid = os.fork()
        if self.pid == 0:
            self._messages.close()
            os.close(self._abort_requests)
            standby.requests = standbys_end
            run_as_worker(job, supervisor, workers_end)
        workers_end.close()
        os.close(standbys_end)

    def is_running(self) -> bool:
        """Whether the process still runs. This takes in its messages, and waits a moment for them."""
        if self.process_status is not None:
            return False
        # It can be read only while the process lives.
        self._peak_address_space = address_space(self.pid) or self._peak_address_space
        self._listen(POLL_SECONDS)
        ended, wait_status = os.waitpid(self.pid, os.WNOHANG)
        if ended:
            self.process_status = os.waitstatus_to_exitcode(wait_status)
            self._listen(0)
        return not ended

    def interrupt(self) -> None:
        """Ask the worker to stop, and to save its best result."""
        os.kill(self.pid, signal.SIGUSR2)

    def suspend(self) -> None:
        """Keep the process from working. An MPI launcher would end all ranks at once if it were gone."""
        if self.process_status is None:
            os.kill(self.pid, signal.SIGSTOP)
            self._listen(0)
        self._remove_scratch()

    def end(self) -> None:
        """End the process, and remove its temporary files."""
        self._signal_and_wait(signal.SIGTERM, TERMINATION_SECONDS)
        self._signal_and_wait(signal.SIGKILL, math.inf)
        self._remove_scratch()

    def abort_all_ranks(self, exit_status: int) -> None:
        """End the MPI job that the worker was a rank of."""
        standby.ask_to_abort(self._abort_requests, exit_status)

    def cause_of_death(self) -> PassivemorError:
        """Why the process ended without a word."""
        status = self.process_status
        assert status is not None
        if status == -signal.SIGKILL:
            return out_of_memory("the system killed the process, most likely as it ran out of memory")
        if address_space_is_spent(self._peak_address_space):
            return out_of_memory()
        if self.crash is not None:
            return self.crash
        how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        return PassivemorError(f"a compiled library ended the process ({how})")

    def _signal_and_wait(self, number: int, seconds: float) -> None:
        if self.process_status is not None:
            return
        os.kill(self.pid, number)
        os.kill(self.pid, signal.SIGCONT)  # It may be suspended.
        give_up = time.monotonic() + seconds
        while self.is_running():
            if time.monotonic() > give_up:
                return

    def _listen(self, seconds: float) -> None:
        """Take in all messages, waiting so long for the first."""
        try:
            waiting = self._messages.poll(seconds)
            while waiting:
                self._note(self._messages.recv())
                waiting = self._messages.poll(0)
        except (EOFError, OSError):
            time.sleep(min(seconds, EXITING_POLL_SECONDS))

    def _note(self, message: Message) -> None:
        match message:
            case Scratch(folder):
                self.scratch_folders.append(folder)
            case Rescue(pickled):
                self.rescue = pickled
            case TimeLimit(moment):
                self.time_limit = moment
            case Crash(error):
                self.crash = error
            case Finished(exit_status):
                self.reported_status = exit_status
                self.rescue = None

    def _remove_scratch(self) -> None:
        for folder in self.scratch_folders:
            shutil.rmtree(folder, ignore_errors=True)


def run_as_worker(job: Callable[[], int], supervisor: int, connection: Connection) -> NoReturn:
    """The life of the child process."""
    # A terminal sends Ctrl-C to both processes. It is to arrive once, so the supervisor passes it on as SIGUSR2.
    for number in (signal.SIGINT, signal.SIGUSR2, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    die_with(supervisor)
    messages.connection = connection
    sys.addaudithook(tell_of_scratch_folders)
    exit_status = job()
    tell(Finished(exit_status))
    sys.exit(exit_status)


def die_with(supervisor: int) -> None:
    """Have this process killed when the supervisor is, where the system offers that."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != supervisor:  # It has gone already.
        os._exit(1)


def tell_of_scratch_folders(event: str, arguments: tuple[Any, ...]) -> None:
    """An audit hook. `tempfile` announces each folder before making it, so the library need not know of supervisors."""
    if event != "tempfile.mkdtemp":
        return
    folder = Path(os.fsdecode(arguments[0]))
    if folder.name.startswith(SCRATCH_PREFIX):
        tell(Scratch(folder.absolute()))
