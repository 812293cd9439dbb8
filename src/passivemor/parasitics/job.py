"""What a call of `shrink` asks for, and the ranks that share its work."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from passivemor.errors import InputError
from passivemor.ranks.communicator import Communicator
from passivemor.systems.band import Band

T = TypeVar("T")
DEFAULT_TOLERANCE = 1e-2


def silent(_: str) -> None:
    """Show no progress."""


def idle() -> None:
    """The call of a rank for which no task is left."""


def name_list(given: Any, argument: str) -> tuple[str, ...]:
    """The names in an argument that is a list of them, or one text with commas or blanks between them."""
    if given is None:
        return ()
    if isinstance(given, str):
        return tuple(given.replace(",", " ").split())
    names = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{argument} must be a list of node names, not {given!r:.60}")
    return names


@dataclass(frozen=True)
class Job:
    """The goal, validated. Rank 0 reads and writes the design, and the other ranks serve its calls of `map`."""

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
        cls,
        band: Sequence[float] | None,
        tol: Any,
        short: Any,
        progress: Any = None,
        comm: Any = None,
        *,
        keep: Any = None,
        subckt: str | None = None,
        skip: Any = None,
        short_nets: Any = None,
        merge_fingers: bool = False,
        no_models: bool = False,
    ) -> "Job":
        """Check the arguments of `shrink` and fill in their defaults."""
        if band is None:
            raise InputError("a frequency band is needed: --band FMIN FMAX, or band=(fmin, fmax), in hertz")
        if tol is None:
            tol = DEFAULT_TOLERANCE
        if not (isinstance(tol, numbers.Real) and 0 < float(tol) < 1):
            raise InputError(f"the tolerance is a relative error, so it must lie between 0 and 1, not {tol!r}")
        if short is None:
            short = 0.0
        if not (isinstance(short, numbers.Real) and 0 <= float(short) < math.inf):
            raise InputError(f"short must be a resistance in ohms that is finite and not negative, not {short!r}")
        short_nets = name_list(short_nets, "short_nets")
        if short_nets and not short:
            raise InputError("--short-nets only says where --short acts, so it needs --short OHMS too")
        if not (progress is None or callable(progress)):
            raise InputError(f"progress must be a function of one line of text, not {progress!r}")
        return cls(
            band=Band.from_pair(band),
            tolerance=float(tol),
            short=float(short),
            progress=progress or silent,
            communicator=Communicator(comm),
            keep=name_list(keep, "keep"),
            subckt=subckt,
            skip=name_list(skip, "skip"),
            short_nets=short_nets,
            merge_fingers=bool(merge_fingers),
            models=not no_models,
        )

    def map(self, function: Callable[[Any], T], tasks: Iterable[Any]) -> Iterator[T]:
        """A module-level function's result for each task, in order. Call it on rank 0; each rank takes a turn."""
        ranks = self.communicator.size
        waiting = iter(tasks)
        while True:
            calls = [partial(function, task) for task in islice(waiting, ranks)]
            if not calls:
                return
            results = self._round([*calls, *[idle] * (ranks - len(calls))])
            assert results is not None
            yield from results[: len(calls)]

    def _round(self, calls: Sequence[Callable[[], Any] | None]) -> list[Any] | None:
        """Make one of rank 0's calls on each rank, and return the results. None in their place ends the work.

        Collective.
        """
        self.communicator.each(idle)  # Ranks that wait here sleep, whereas they would spin in `deal`.
        call = self.communicator.deal(lambda rank: calls[rank])
        return None if call is None else self.communicator.each(call)

    def shared(self, work: Callable[[], T]) -> T | None:
        """Run `work` on rank 0, while the other ranks serve it and return None. Collective."""
        if self.communicator.rank == 0:
            try:
                return work()
            finally:
                self._round([None] * self.communicator.size)
        while True:
            try:
                if self._round(()) is None:
                    return None
            except Exception:  # Rank 0 has the same error, and decides what follows from it.
                continue
