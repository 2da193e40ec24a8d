"""Real-time scheduling, pinning and locked memory, each where the system permits it."""

import contextlib
import ctypes
import gc
import mmap
import os
import socket
from collections.abc import Iterator
from pathlib import Path

CONTROL_PRIORITY = 45  # below the kernel's interrupt threads, at 50, which deliver our frames
WATCHDOG_PRIORITY = 48  # above the loop, so that a spinning loop cannot starve it
GRANTS = ("sched_fifo", "pinned", "memory_locked")
_MCL_CURRENT, _MCL_ONFAULT = 1, 4
_HUGE_PAGE_BYTES, _MADV_COLLAPSE = 2 << 20, 25


def prioritise(priority: int) -> bool:
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except OSError:
        return False
    return True


def memory_mb(kind: str = "VmRSS") -> float:
    """This process's resident memory: now, or with "VmHWM" at its peak."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(kind))
    return round(int(line.split()[1]) * 1024 / 1e6, 2)


@contextlib.contextmanager
def own_core(cores: set[int]) -> Iterator[int]:
    """The last core that no other run holds, if there is one: two loops of one priority would block each other."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as held:
        for core in sorted(cores, reverse=True):
            with contextlib.suppress(OSError):
                held.bind(f"\0exoloop/core/{core}")
                break
        else:
            core = max(cores)
        yield core


def _confine_children(cores: set[int]) -> None:
    """On the loop's core, the watchdog would break into a tick, and the others would empty its caches between two."""
    with contextlib.suppress(OSError):  # some kernels do not list them
        for pid in Path(f"/proc/self/task/{os.getpid()}/children").read_text().split():
            with contextlib.suppress(OSError):  # it has ended
                os.sched_setaffinity(int(pid), cores)


def _use_huge_pages(libc: ctypes.CDLL) -> None:
    """A tick touches objects all over Python's memory, and pays for finding each small page again.

    Only stretches that are nearly all in use are joined, so that it costs little memory. Linux before 6.1 declines.
    """
    resident = ctypes.create_string_buffer(_HUGE_PAGE_BYTES // mmap.PAGESIZE)
    for line in Path("/proc/self/maps").read_text().splitlines():
        span, access, _, _, _, *name = line.split()
        if access == "rw-p" and name in ([], ["[heap]"]):
            start, end = (int(address, 16) for address in span.split("-"))
            for address in range(start + -start % _HUGE_PAGE_BYTES, end - _HUGE_PAGE_BYTES + 1, _HUGE_PAGE_BYTES):
                stretch = ctypes.c_void_p(address), ctypes.c_size_t(_HUGE_PAGE_BYTES)
                if libc.mincore(*stretch, resident) == 0 and resident.raw.count(0) < len(resident) / 4:
                    libc.madvise(*stretch, _MADV_COLLAPSE)


@contextlib.contextmanager
def realtime(wanted: bool = True) -> Iterator[dict[str, bool]]:
    """Yields what was granted. The garbage collector rests either way: the loop makes no cycles."""
    granted = dict.fromkeys(GRANTS, False)
    with contextlib.ExitStack() as undo:
        if gc.isenabled():
            gc.disable()
            undo.callback(gc.enable)
        if wanted:
            libc = ctypes.CDLL(None)
            _use_huge_pages(libc)
            before = os.sched_getscheduler(0) | os.SCHED_RESET_ON_FORK, os.sched_getparam(0)
            # Without priority, pinning only stops the loop from moving to an idle core.
            if prioritise(CONTROL_PRIORITY):
                cores = os.sched_getaffinity(0)
                os.sched_setaffinity(0, {core := undo.enter_context(own_core(cores))})
                _confine_children(cores - {core} or cores)
                undo.callback(_confine_children, cores)
                undo.callback(os.sched_setscheduler, 0, *before)
                undo.callback(os.sched_setaffinity, 0, cores)
                granted["sched_fifo"] = granted["pinned"] = True
            # Not future pages: at the limit on locked memory, an allocation would fail inside the loop.
            granted["memory_locked"] = libc.mlockall(_MCL_CURRENT | _MCL_ONFAULT) == 0
            undo.callback(libc.munlockall)
        yield granted
