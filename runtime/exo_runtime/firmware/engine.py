"""The network, run by the generated C."""

import contextlib
import mmap
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_runtime.errors import InputError
from exo_runtime.firmware.library import bind, ffi

_HUGE_PAGE_BYTES = 2 << 20


def usable_kernels(library: Any) -> dict[str, Any]:
    """The step functions that this CPU can run, by name, fastest first."""
    kernels = {}
    for index in count():
        kernel = library.exo_usable_kernel(index)
        if not kernel.name:
            break
        kernels[ffi().string(kernel.name).decode()] = kernel.step
    return kernels


def _huge_zeros(size: int) -> NDArray[np.uint8]:
    """Memory in huge pages where the system grants them: scattered small ones collide in the L2 cache."""
    memory = mmap.mmap(-1, size + 2 * _HUGE_PAGE_BYTES, flags=mmap.MAP_PRIVATE)
    with contextlib.suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    whole = np.frombuffer(memory, np.uint8)
    start = -whole.ctypes.data % _HUGE_PAGE_BYTES
    return whole[start : start + size]


class NativeEngine:
    """Runs a network in generated C, one sample at a time. `kernel` names the CPU instructions that it uses."""

    def __init__(self, library: Any, weights: bytes, kernel: str | None = None) -> None:
        kernels = usable_kernels(library)
        self.kernel = kernel or next(iter(kernels))
        if self.kernel not in kernels:
            raise InputError(
                f"this CPU cannot run the network's code variant {kernel!r}; choose from {', '.join(kernels)}"
            )
        sizes = library.exo_network_sizes()
        self.inputs = np.zeros((2, sizes.inputs), np.float32)
        self.outputs = np.zeros((2, sizes.outputs), np.float32)
        memory = _huge_zeros(sizes.weight_bytes + sizes.state_bytes)
        memory[: sizes.weight_bytes] = np.frombuffer(weights, np.uint8)
        self._state = memory[sizes.weight_bytes :]
        self.reset()  # touches its pages now, not in the first tick
        buffers = [ffi().from_buffer("float[]", part) for part in (self._state, memory, self.inputs, self.outputs)]
        self.step: Callable[[], None] = bind(kernels[self.kernel], ffi().new("exo_engine *", buffers), library, buffers)
        # It loads every weight once and does nothing else: the yardstick for a step's time.
        self.read_weights: Callable[[], None] = bind(library.exo_read_weights, buffers[1], library)

    def reset(self) -> None:
        self._state.fill(0)
        self.outputs.fill(0)
