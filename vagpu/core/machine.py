"""What this machine lets a process have."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path


def available_memory() -> float:
    """In bytes: the least of the machine's, a container's and the process's own limit."""
    limits = [math.inf]
    if sys.platform != "win32":  # Windows refuses an allocation that it cannot meet.
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    return min(limit for limit in limits if limit > 0)


def cache_folder(name: str) -> Path | None:
    """It may hold machine code, so it must be one that nobody else can write to."""
    chosen = os.environ.get("VAGPU_CACHE")
    if chosen == "off":
        return None
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(chosen or home / "vagpu") / name
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    is_private = sys.platform == "win32" or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022
    )
    return folder if is_private else None
