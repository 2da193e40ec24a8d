"""The streaming graph under ONNX Runtime, on one thread and without allocating its buffers again."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnxruntime

from exo_runtime.contracts.network import Floats
from exo_runtime.errors import InputError

_CPU = "CPUExecutionProvider"


def open_session(path: Path, providers: Sequence[str] | None = None) -> onnxruntime.InferenceSession:
    """A session on one thread, so that it never competes with the control loop for a core."""
    available = onnxruntime.get_available_providers()
    for provider in providers or ():
        if provider not in available:
            raise InputError(f"this onnxruntime has no {provider}; choose from {', '.join(available)}")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # a failure is raised, and need not be printed too
    graph = path.read_bytes()
    try:
        return onnxruntime.InferenceSession(graph, options, providers=list(providers or [_CPU]), enable_fallback=False)
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise InputError(f"{path} cannot be loaded ({str(error).strip()}); export it again") from None


class OnnxEngine:
    """An `Engine`. Two sets of history take turns as input and output, so that none is copied."""

    def __init__(self, path: Path, providers: Sequence[str] | None = None) -> None:
        self._session = open_session(path, providers)
        takes, gives = self._session.get_inputs(), self._session.get_outputs()
        if not (
            (takes[0].name, gives[0].name) in (("inputs", "moments"), ("inputs", "gait"))
            and len(takes[0].shape) == 2
            and [each.shape for each in takes[1:]] == [each.shape for each in gives[1:]]
        ):
            raise InputError(
                f"{path} is not an ONNX graph that takes one sample at a time; give the file stream.onnx from a "
                "folder that `exoloop export` made"
            )
        self.inputs: Floats = np.zeros(takes[0].shape, np.float32)
        self.outputs: Floats = np.zeros(gives[0].shape, np.float32)
        self._histories = [[np.zeros(each.shape, np.float32) for each in takes[1:]] for _ in range(2)]
        self._bindings = [self._bind(turn) for turn in range(2)]
        self._on_cpu = self._session.get_providers() == [_CPU]
        self._turn = 0

    def _bind(self, turn: int) -> onnxruntime.IOBinding:
        binding = self._session.io_binding()
        for bind, ends, buffers in (
            (binding.bind_input, self._session.get_inputs(), [self.inputs, *self._histories[turn]]),
            (binding.bind_output, self._session.get_outputs(), [self.outputs, *self._histories[1 - turn]]),
        ):
            for end, buffer in zip(ends, buffers, strict=True):
                bind(end.name, "cpu", 0, np.float32, buffer.shape, buffer.ctypes.data)
        return binding

    def step(self) -> None:
        # An input is copied to a GPU when it is bound, not when the graph runs.
        self._session.run_with_iobinding(self._bindings[self._turn] if self._on_cpu else self._bind(self._turn))
        self._turn = 1 - self._turn

    def reset(self) -> None:
        for history in self._histories[self._turn]:
            history.fill(0)
