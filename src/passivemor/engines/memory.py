"""Knowing early that a job will not fit."""

import ctypes
import math
import re
import socket
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from passivemor.errors import InfeasibleError

if TYPE_CHECKING:  # The command needs this module before it forks its worker, and NumPy only after.
    from passivemor.ranks.communicator import Communicator

GIB = 2**30
LIBRARY_BYTES = GIB // 2
"""The most address space that loading or starting one library asks for."""
NEARLY_SPENT = 0.75
"""Beyond this share of a limit, one large allocation may have been refused."""
CONTROL_GROUPS = Path("/sys/fs/cgroup")


def available_bytes() -> float:
    """What this process can still allocate, under the machine's, its container's and its own limits."""
    import psutil

    used = psutil.Process().memory_info()
    room = [
        float(psutil.virtual_memory().available),
        process_limit("AS") - used.vms,
        process_limit("DATA") - getattr(used, "data", 0),
    ]
    room += [limit - used.rss for limit in control_group_limits()]
    return max(0.0, min(room))


def free_memory(communicator: "Communicator") -> float:
    """The bytes that all ranks together can still allocate. Ranks on one machine share its memory. Collective."""
    by_machine = dict(communicator.gather((socket.gethostname(), available_bytes())))
    return sum(by_machine.values())


def return_freed_memory() -> None:
    """Give the system back what this process has freed, where the C library can.

    The GNU C library keeps freed arrays of up to 32 MiB for itself, and the larger ones of a basis cannot use those.
    The more ranks, the more of their arrays are so small.
    """
    if sys.platform == "linux":
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        if trim:
            trim(ctypes.c_size_t(0))


def process_limit(kind: str) -> float:
    """The bytes that `ulimit` allows: "AS" for the address space (-v), "DATA" for the data (-d)."""
    try:
        import resource
    except ImportError:
        return math.inf
    limit = resource.getrlimit(getattr(resource, f"RLIMIT_{kind}"))[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def address_space(process: int | str = "self") -> int:
    """The most bytes that a process has had mapped, or 0 where the system does not say."""
    try:
        status = Path(f"/proc/{process}/status").read_bytes()
    except OSError:
        return 0
    peak_kib = re.search(rb"VmPeak:\s*(\d+)", status)
    return 1024 * int(peak_kib[1]) if peak_kib else 0


def address_space_is_spent(mapped: int) -> bool:
    """Whether a process is so near a `ulimit` that libraries fail, which they do without naming the cause."""
    limit = min(process_limit("AS"), process_limit("DATA"))
    return mapped > min(limit - LIBRARY_BYTES, NEARLY_SPENT * limit)


def control_group_limits() -> list[int]:
    """The memory limits of the control groups that hold this process, as a container or a batch system sets them."""
    try:
        last_line = Path("/proc/self/cgroup").read_text().splitlines()[-1]  # number:controllers:path
        group = CONTROL_GROUPS / last_line.split(":", 2)[2].lstrip("/")
        files = [folder / "memory.max" for folder in (group, *group.parents)]
        files.append(CONTROL_GROUPS / "memory" / "memory.limit_in_bytes")  # version 1 of control groups
        texts = [file.read_text().strip() for file in files if file.is_file()]
    except (OSError, IndexError):
        return []
    return [int(text) for text in texts if text.isdigit()]


def require_memory(needed: float, available: float, purpose: str, advice: str) -> None:
    """Refuse work that needs more bytes than there are."""
    if needed > available:
        raise InfeasibleError(
            f"not enough memory: {purpose} would need about {needed / GIB:.2g} GiB (an estimate), "
            f"and {available / GIB:.2g} GiB are available. Try {advice}"
        )
