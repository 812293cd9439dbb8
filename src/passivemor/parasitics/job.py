"""What a call of `shrink` asks for, and the ranks that share its work."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

from passivemor.engines.communicator import Communicator
from passivemor.errors import InputError
from passivemor.systems.band import Band

T = TypeVar("T")
DEFAULT_TOLERANCE = 1e-2


def silent(_: str) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Job:
    """The goal, validated. Rank 0 reads and writes the design; the other ranks `serve` its calls of `map`."""

    band: Band
    tolerance: float = DEFAULT_TOLERANCE
    short: float = 0.0
    """Resistors below this many ohms are shorted first."""
    progress: Callable[[str], object] = silent
    communicator: Communicator = field(default_factory=Communicator)
    keep: tuple[str, ...] = ()
    """The names of more nodes that must stay."""
    subckt: str | None = None
    """The only subcircuit to shrink, with those that it uses."""
    skip: tuple[str, ...] = ()
    """Names or globs of the nets that are left as they are."""
    short_nets: tuple[str, ...] = ()
    """Names or globs of the nets to which `short` is confined. Without any, it acts on all."""
    merge_fingers: bool = False
    models: bool = True
    """Whether a model from `reduce` may replace a part."""

    @classmethod
    def from_arguments(
        cls, band: Sequence[float] | None, tol: Any, short: Any, progress: Any = None, comm: Any = None
    ) -> "Job":
        """Check the arguments of `shrink` and fill in their defaults."""
        if band is None:
            raise InputError("a frequency band is needed: --band FMIN FMAX, or band=(fmin, fmax), in hertz")
        tol, short = DEFAULT_TOLERANCE if tol is None else tol, 0.0 if short is None else short
        if not (isinstance(tol, numbers.Real) and 0 < float(tol) < 1):
            raise InputError(f"the tolerance is a relative error, so it must lie between 0 and 1, not {tol!r}")
        if not (isinstance(short, numbers.Real) and 0 <= float(short) < math.inf):
            raise InputError(f"short must be a resistance in ohms that is finite and not negative, not {short!r}")
        if not (progress is None or callable(progress)):
            raise InputError(f"progress must be a function of one line of text, not {progress!r}")
        return cls(Band.from_pair(band), float(tol), float(short), progress or silent, Communicator(comm))

    def map(self, function: Callable[[Any], T], tasks: Iterable[Any]) -> Iterator[T]:
        """A module-level function's result for each task, in order. Call it on rank 0; each rank takes a turn."""
        waiting = iter(tasks)
        while turn := [(function, task) for task in islice(waiting, self.communicator.size)]:
            yield from self._round(turn + [()] * (self.communicator.size - len(turn)))[1][: len(turn)]

    def _round(self, calls: Sequence[Any]) -> tuple[bool, list[Any]]:
        """One call on each rank: whether there was a round, and its results. An empty call rests. Collective."""
        self.communicator.each(lambda: None)  # Ranks that wait here sleep.
        call = self.communicator.deal(lambda rank: calls[rank])
        return (False, []) if call is None else (True, self.communicator.each(lambda: call and call[0](call[1])))

    def shared(self, work: Callable[[], T]) -> T | None:
        """Run `work` on rank 0, while the other ranks serve it and return None. Collective."""
        if self.communicator.rank == 0:
            try:
                return work()
            finally:
                self._round([None] * self.communicator.size)
        while True:
            try:
                if not self._round(())[0]:
                    return None
            except Exception:  # Rank 0 has the same error, and decides what follows from it.
                continue
