"""The processes that share a job: one, or the ranks of an MPI communicator."""

import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from passivemor.deadline import Stopped, reason_to_stop, working_alone
from passivemor.errors import InfeasibleError, InputError, PassivemorError

T = TypeVar("T")

GRACE_SECONDS = 5.0
"""How long a rank that has failed waits for the others to fail too, before it aborts the job."""
NAP_SECONDS = 1e-3
"""A waiting rank polls for so long, and then sleeps as long between polls."""
LAST_WORDS_SECONDS = 0.2
"""The time that the launcher gets to pass on a message before the job is aborted."""
LARGEST_GATHER = 2**26
"""Bytes from all ranks together. Beyond it each value travels by itself, in a way that has no limit of 2 GiB."""


@dataclass(frozen=True)
class RankOutcome:
    """What some work gave on one rank."""

    result: Any = None
    error: BaseException | None = None


class Communicator:
    """Collective operations that cost nothing, and need no MPI, on one process.

    `comm` is a communicator of mpi4py or of petsc4py, or None for this process alone.
    """

    def __init__(self, comm: Any = None) -> None:
        if hasattr(comm, "tompi4py"):
            comm = comm.tompi4py()
        if comm is not None and not hasattr(comm, "Get_size"):
            raise InputError(f"comm must be an mpi4py communicator or a PETSc one, not {type(comm).__name__}")
        if comm is not None and comm.Get_size() == 1:
            comm = None
        self.comm: Any = comm
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1
        self._alarm: Any = None

    def has_same_ranks(self, other: "Communicator") -> bool:
        """Whether both have the same processes in the same order."""
        if not (self.comm and other.comm):
            return self.size == other.size
        from mpi4py import MPI

        return self.comm.Compare(other.comm) in (MPI.IDENT, MPI.CONGRUENT)

    def lasting(self) -> "Communicator":
        """The same ranks, for an object to keep. PETSc frees a matrix's communicator with the matrix. Collective."""
        if not self.comm:
            return self
        from mpi4py import MPI

        world = Communicator(MPI.COMM_WORLD)
        return world if self.has_same_ranks(world) else Communicator(self.comm.Dup())

    def share(self, count: int, rank: int | None = None) -> range:
        """A rank's even share of `count` items."""
        if rank is None:
            rank = self.rank
        return range(count * rank // self.size, count * (rank + 1) // self.size)

    def sum(self, partial: np.ndarray) -> np.ndarray:
        """The sum of a small array over all ranks. Collective."""
        if not self.comm:
            return partial
        total = np.empty(partial.shape, dtype=partial.dtype)
        self.comm.Allreduce(np.array(partial, order="C"), total)
        return total

    def total(self, count: int | np.integer) -> int:
        """The sum of a count over all ranks. Collective."""
        return sum(self.gather(int(count)))

    def max(self, value: Any) -> Any:
        """The largest of a number over all ranks, or of each entry of a small array. Collective."""
        return np.max(self.gather(value), axis=0)

    def min(self, value: Any) -> Any:
        """Likewise the smallest. Collective."""
        return np.min(self.gather(value), axis=0)

    def any(self, condition: bool | np.bool_) -> bool:
        """Whether a condition holds on some rank. Collective."""
        return any(self.gather(bool(condition)))

    def all(self, condition: bool | np.bool_) -> bool:
        """Whether a condition holds on every rank. Collective."""
        return all(self.gather(bool(condition)))

    def first(self, values: Iterable[T]) -> T | None:
        """The first value of the lowest rank that has any. Collective."""
        own = next(iter(values), None)
        return next((value for value in self.gather(own) if value is not None), None)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank. Collective."""
        if not self.comm:
            return [value]
        is_small = pickled_size(value) * self.size <= LARGEST_GATHER
        boxes = self.comm.allgather([value] if is_small else [])
        values = []
        for rank, box in enumerate(boxes):
            values.append(box[0] if box else self._unlimited().bcast(value, root=rank))
        return values

    def broadcast(self, value: T, root: int = 0) -> T:
        """One rank's value, on every rank. Collective."""
        if not self.comm:
            return value
        received: T = self._unlimited().bcast(value, root=root)
        return value if self.rank == root else received

    def exchange_counts(self, sent: np.ndarray) -> np.ndarray:
        """How many items come from each rank, given how many go to each. Collective."""
        if not self.comm:
            return sent
        received = np.empty(self.size, np.int64)
        self.comm.Alltoall(np.ascontiguousarray(sent, np.int64), received)
        return received

    def exchange(self, items: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        """Send the next `sent[k]` rows of an array to rank k, and return those that arrive, by rank. Collective."""
        if not self.comm:
            return items
        width = int(np.prod(items.shape[1:]))
        arrived = np.empty((int(received.sum()), *items.shape[1:]), items.dtype)
        self.comm.Alltoallv([np.ascontiguousarray(items), width * sent], [arrived, width * received])
        return arrived

    def each(self, work: Callable[[], T]) -> list[T]:
        """Run `work` on every rank and gather the results. An error on any rank is raised on all. Collective."""
        if not self.comm:
            return [work()]
        failure = None
        try:
            with working_alone():
                own = RankOutcome(result=work())
        except Stopped as stop:
            own = RankOutcome(error=stop)
        except Exception as error:
            failure = error
            own = RankOutcome(error=portable(error, self.rank))
        self._rest_until_all_arrive()
        outcomes = self.gather(own)
        for outcome in outcomes:
            if isinstance(outcome.error, Stopped):
                raise outcome.error
        for rank, outcome in enumerate(outcomes):
            if outcome.error is not None:
                # The rank that failed first raises the error itself, which has its traceback.
                raise failure if failure and rank == self.rank else outcome.error
        return [outcome.result for outcome in outcomes]

    def alone(self, work: Callable[[], T]) -> T:
        """Run `work` on every rank, which keeps its own result. An error on any rank is raised on all. Collective."""
        kept: list[T] = []
        self.each(lambda: kept.append(work()))
        return kept[0]

    def only_on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0, which keeps the result. The others get None, or the error. Collective."""
        result: Any = self.alone(lambda: work() if self.rank == 0 else None)
        kept: T = result
        return kept

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0 alone, and give all ranks its result or its error. Collective."""
        results: list[Any] = self.each(lambda: work() if self.rank == 0 else None)
        result: T = results[0]
        return result

    def checkpoint(self) -> None:
        """Raise `Stopped` on all ranks if the work should stop on any. Collective."""
        reason = self.first([reason_to_stop()])
        if reason:
            raise Stopped(reason)

    def deal(self, piece: Callable[[int], T]) -> T:
        """Give each rank the piece that rank 0 cuts for it, one at a time to spare memory. Collective."""
        if self.rank:
            return self._unlimited().recv(source=0)
        for rank in range(1, self.size):
            self._unlimited().send(piece(rank), dest=rank)
        return piece(0)

    @contextmanager
    def guarded(self) -> Iterator["Communicator"]:
        """A private duplicate, on which an error on only some ranks cannot hang the rest. Collective."""
        if not self.comm:
            yield self
            return
        private = Communicator(self.comm.Dup())
        private._alarm = self.comm.Dup()
        try:
            yield private
        except (Exception, KeyboardInterrupt) as error:
            private.fail_together(error)
            raise
        finally:
            private.comm.Free()
            private._alarm.Free()

    def fail_together(self, error: BaseException) -> None:
        """Return once every rank of a guarded communicator has failed too. Otherwise abort the job.

        The others are then waiting inside a collective call, from which nothing else can free them.
        """
        if self._alarm is None:
            return
        everyone = self._alarm.Ibarrier()
        # Lower ranks give up first, so that only one of them speaks.
        deadline = time.monotonic() + GRACE_SECONDS * (1 + self.rank / self.size)
        while not everyone.Test():
            if time.monotonic() > deadline:
                self._abort(portable(error, self.rank))
            time.sleep(NAP_SECONDS)

    def _abort(self, error: PassivemorError) -> None:
        sys.stderr.write(f"passivemor: error: {error}; stopping all ranks\n")
        sys.stderr.flush()
        time.sleep(LAST_WORDS_SECONDS)
        self.comm.Abort(error.exit_status)

    def _rest_until_all_arrive(self) -> None:
        """A barrier that sleeps. MPI's own waiting spins, which slows a working rank on the same core or socket."""
        everyone = self.comm.Ibarrier()
        start = time.monotonic()
        while not everyone.Test():
            if time.monotonic() - start > NAP_SECONDS:
                time.sleep(NAP_SECONDS)

    def _unlimited(self) -> Any:
        """The communicator, with messages of any size. MPI before version 4 counts their bytes in 32 bits."""
        from mpi4py.util.pkl5 import Intracomm

        return Intracomm(self.comm)


def pickled_size(value: object) -> int:
    """The bytes that a value takes in a message. Its arrays are counted without being copied."""
    arrays: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return len(skeleton) + sum(array.raw().nbytes for array in arrays)


def portable(error: BaseException, rank: int) -> PassivemorError:
    """An error that can be sent to another rank, with the same exit status."""
    if isinstance(error, PassivemorError):
        return error
    if isinstance(error, MemoryError):
        return InfeasibleError(f"rank {rank} ran out of memory ({error}); try --solver amg, or more machines")
    return PassivemorError(f"rank {rank} failed with {type(error).__name__}: {error}")
