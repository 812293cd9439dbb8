"""Knowing early that a job will not fit."""

from pathlib import Path

import psutil

from passivemor.errors import InfeasibleError

GIB = 2**30
CONTROL_GROUPS = Path("/sys/fs/cgroup")


def available_bytes() -> float:
    """What this process can still allocate, under the machine's, its container's and its own limits."""
    process = psutil.Process()
    room = [float(psutil.virtual_memory().available)]
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        room.append(limit - process.memory_info().vms)
    room += [limit - process.memory_info().rss for limit in control_group_limits()]
    return max(0.0, min(room))


def control_group_limits() -> list[int]:
    """The memory limits of the control groups that hold this process, as a container or a batch system sets them."""
    try:
        group = CONTROL_GROUPS / Path("/proc/self/cgroup").read_text().splitlines()[-1].split(":", 2)[2].lstrip("/")
        files = [folder / "memory.max" for folder in (group, *group.parents)]
        files.append(CONTROL_GROUPS / "memory" / "memory.limit_in_bytes")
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
