"""Following a worker until it ends, or until a signal or the time budget says that it must."""

import math
import pickle
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from passivemor.cli.console import print_error
from passivemor.cli.failures import ERROR_STATUSES, run_and_report, status_after_signal
from passivemor.cli.launcher import Launch, announced_launch
from passivemor.cli.supervisor.worker import Worker
from passivemor.deadline import INTERRUPTED, OUT_OF_TIME

GRACE_SECONDS = 2.0
"""How long the worker has to stop by itself, and to keep what it has done since its last model."""
ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def supervised(job: Callable[[], int]) -> int:
    """Run the job, which reports its own errors, in a worker. Return the exit status."""
    signals: list[int] = []
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda received, _: signals.append(received))
    return supervise(job, announced_launch(), signals)


def supervise(job: Callable[[], int], launch: Launch, signals: list[int]) -> int:
    """Start a worker for the job, and follow it."""
    try:
        worker = Worker(job)
    except OSError:  # There is no room for another process, which the job itself does not need.
        for number in ENDING_SIGNALS:
            signal.signal(number, signal.default_int_handler)
        return job()
    return Supervisor(worker, launch, signals).follow()


@dataclass
class Supervisor:
    """Watches one worker. Under an MPI launcher each rank has its own, and that of rank 0 speaks."""

    worker: Worker
    launch: Launch
    signals: list[int]
    """The signals that have not been acted on. Their handler adds to this list."""
    interrupted_at: float = math.inf
    """When Ctrl-C was first passed on to the worker."""

    def follow(self) -> int:
        """Wait for the end, and return the command's exit status."""
        while self.worker.is_running():
            self._pass_on_interrupt()
            if self.signals:
                break
            if self._rescue_is_due():
                return self._rescue()
        if self.signals:
            return self._end_on_signal(self.signals[0])
        self.worker.end()
        if self.worker.reported_status is not None:
            return self.worker.reported_status
        return self._explain_sudden_end()

    def _pass_on_interrupt(self) -> None:
        """A worker that may have a result to save gets Ctrl-C as a request, and is not ended at once."""
        while self.worker.rescue and self.signals and self.signals[0] == signal.SIGINT:
            self.signals.pop(0)
            self.worker.interrupt()
            self.interrupted_at = min(self.interrupted_at, time.monotonic())

    def _rescue_is_due(self) -> bool:
        if self.launch.rank > 0 or self.worker.rescue is None:
            return False
        should_have_stopped = min(self.worker.time_limit, self.interrupted_at)
        return time.monotonic() > should_have_stopped + GRACE_SECONDS

    def _rescue(self) -> int:
        """Save the best result of a worker that is stuck in compiled code, in a second worker."""
        reason = INTERRUPTED if self.interrupted_at < math.inf else OUT_OF_TIME
        pickled = self.worker.rescue
        assert pickled is not None

        def save() -> int:
            return pickle.loads(pickled)(reason)

        self.worker.suspend()
        exit_status = supervise(partial(run_and_report, save), self.launch, self.signals)
        return self._end_all_ranks(exit_status)

    def _end_on_signal(self, number: int) -> int:
        if self.launch.rank > 0:
            # The launcher kills all ranks when one goes, even one that is done. Rank 0 must first remove its files.
            self.worker.suspend()
            time.sleep(GRACE_SECONDS)
        if self.worker.reported_status is not None:
            self.worker.end()
            return self.worker.reported_status
        if self.launch.rank == 0:
            print_error(INTERRUPTED if number == signal.SIGINT else f"stopped by {signal.Signals(number).name}")
        return self._end_all_ranks(status_after_signal(number))

    def _explain_sudden_end(self) -> int:
        """Say why the worker ended without reporting a status."""
        status = self.worker.process_status
        if status == -signal.SIGTERM:
            print_error("stopped by SIGTERM")
            return status_after_signal(signal.SIGTERM)
        if self.launch.size > 1 and status in ERROR_STATUSES and self.worker.crash is None:
            return status  # The rank has named its error, and called MPI_Abort to free the others.
        error = self.worker.cause_of_death()
        if self.launch.rank == 0:
            print_error(str(error))
        elif error is self.worker.crash:
            time.sleep(GRACE_SECONDS)  # Rank 0 says the same, unless the launcher ends it first.
        else:
            print_error(f"rank {self.launch.rank}: {error}")
        return self._end_all_ranks(error.exit_status)

    def _end_all_ranks(self, exit_status: int) -> int:
        self.worker.end()
        if self.launch.size > 1:
            self.worker.abort_all_ranks(exit_status)
        return exit_status
