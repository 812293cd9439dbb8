"""Where the time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """Seconds since the start, and by part of the work."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self.timings: dict[str, float] = defaultdict(float)

    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[part] += time.perf_counter() - start
