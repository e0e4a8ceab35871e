"""The memory that this process can really have. Work that needs more is refused, since the system would kill it."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bayes_rr.errors import InputError

FLOAT = 8  # bytes
_SMALLER_MODEL = "Use fewer sites, groups or distinct values of a covariate"

_NEGLIGIBLE = 2**25
_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By controller, for versions 2 and 1: the limit, the use, and the statistics of file caches, which can be given back.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")),
}


class TooLargeError(InputError):
    """Some work would need more memory than there is."""


def require_memory(n_bytes: float, work: str, remedy: str = _SMALLER_MODEL, *, reserved: int = 0) -> None:
    """`reserved` are bytes that the work sets aside without using them. They count against `ulimit` only."""
    if n_bytes > _NEGLIGIBLE and n_bytes > (room := available_memory(reserved)):
        raise TooLargeError(
            f"{work} needs about {_size(n_bytes)} of memory, and {_size(room)} is available. {remedy}, or run it "
            "where there is more memory."
        )


def available_memory(reserved: int = 0) -> float:
    """The least that the machine, any container or batch queue, and the process's own limits allow."""
    import psutil

    machine = psutil.virtual_memory()
    room = machine.total if sys.platform == "darwin" else machine.available  # macOS makes swap space as it goes
    with suppress(OSError, RuntimeError):
        room += psutil.swap_memory().free
    if sys.platform != "linux":
        return room
    process, rooms = psutil.Process(), [room, *_room_in_cgroups()]
    used = process.memory_info()
    for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            rooms.append(limit - taken - reserved)
    return max(min(rooms), 0)


def _room_in_cgroups() -> Iterator[int]:
    """For the process's control group and each above it. In a container, only the topmost folder may exist."""
    with suppress(OSError):
        for _, controller, name in (line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()):
            if controller in _CGROUP_FILES:
                limit, use, caches = _CGROUP_FILES[controller]
                own = Path(name.lstrip("/"))
                for folder in (_CGROUPS / controller / each for each in (own, *own.parents)):
                    with suppress(OSError, ValueError):  # "max" stands for no limit
                        room = int((folder / limit).read_text()) - int((folder / use).read_text())
                        statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                        yield room + sum(int(statistics.get(cache, 0)) for cache in caches)


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 2**30:,.1f} GB" if n_bytes >= 2**30 else f"{math.ceil(n_bytes / 2**20):,} MB"
