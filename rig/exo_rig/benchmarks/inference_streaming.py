"""The fastest streaming libraries as `Engine`s: one thread, float32, both legs in one call, and buffers bound once.

Each library is imported as its engine is made, so that the others can run without it.
"""

import ctypes
import importlib
import itertools
import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from exo_export.onnx.builder import LEGS
from exo_rig.benchmarks import inference_graphs as graphs
from exo_runtime.contracts.model import Model
from exo_runtime.contracts.network import Floats
from exo_runtime.engines.onnx import open_session
from exo_runtime.errors import InputError

_MOST_BINDINGS = 4096
_OPENVINO_TELEMETRY = ("openvino.tools.ovc", "openvino_telemetry")
_OPENVINO_SETTINGS = {
    "PERFORMANCE_HINT": "LATENCY",
    "INFERENCE_NUM_THREADS": 1,
    "NUM_STREAMS": 1,
    "INFERENCE_PRECISION_HINT": "f32",
    "ENABLE_CPU_PINNING": False,  # or it would pin the thread again in every call
}


def _saved(graph: onnx.ModelProto, path: Path) -> Path:
    path.write_bytes(graph.SerializeToString())
    return path


class OnnxRingEngine:
    """ONNX Runtime with its history in ring buffers outside the graph, and a binding for each of their positions."""

    def __init__(self, model: Model, folder: Path) -> None:
        convs = graphs.remembering(model.network)
        positions = math.lcm(*(2 * conv.dilation for conv in convs))
        if positions > _MOST_BINDINGS:
            raise InputError(
                f"this model cannot be timed as a streaming ONNX graph: its dilations would need {positions} sets of "
                f"input and output buffers (I/O bindings), and the limit is {_MOST_BINDINGS}"
            )
        self._session = open_session(_saved(graphs.ring_graph(model), folder / "rings.onnx"))
        self.inputs = np.zeros((LEGS, model.network.input_count), np.float32)
        self.outputs = np.zeros((LEGS, model.network.output_count), np.float32)
        self._rings = [np.zeros((2 * conv.dilation, LEGS, graphs.past_size(conv)), np.float32) for conv in convs]
        self._bindings = itertools.cycle([self._bind(position) for position in range(positions)])

    def _bind(self, position: int) -> Any:
        binding = self._session.io_binding()
        read = [ring[position % len(ring)] for ring in self._rings]
        written = [ring[(position + len(ring) // 2) % len(ring)] for ring in self._rings]
        for bind, ends, buffers in (
            (binding.bind_input, self._session.get_inputs(), [self.inputs, *read]),
            (binding.bind_output, self._session.get_outputs(), [self.outputs, *written]),
        ):
            for end, buffer in zip(ends, buffers, strict=True):
                bind(end.name, "cpu", 0, np.float32, buffer.shape, buffer.ctypes.data)
        return binding

    def step(self) -> None:
        self._session.run_with_iobinding(next(self._bindings))

    def reset(self) -> None:
        for ring in self._rings:
            ring.fill(0)


def _import_openvino() -> Any:
    """Without its model converter, which reports each import to its maker and keeps an identifier in ~/intel."""
    barred = [name for name in _OPENVINO_TELEMETRY if name not in sys.modules]
    sys.modules.update(dict.fromkeys(barred))  # type: ignore[arg-type]  # None makes an import fail
    try:
        return importlib.import_module("openvino")
    finally:
        for name in barred:
            del sys.modules[name]


class OpenVinoEngine:
    """OpenVINO's CPU plug-in, with each convolution's history as state (ReadValue and Assign)."""

    def __init__(self, model: Model, folder: Path) -> None:
        openvino, graph = _import_openvino(), graphs.queue_graph(model)
        core = openvino.Core()
        stateful = core.read_model(_saved(graph, folder / "queues.onnx"))
        pairs = zip(graph.graph.input[1:], graph.graph.output[1:], strict=True)
        passes = importlib.import_module("openvino.passes")
        manager = passes.Manager()
        manager.register_pass(passes.MakeStateful({before.name: after.name for before, after in pairs}))
        manager.run_passes(stateful)
        self._request = core.compile_model(stateful, "CPU", _OPENVINO_SETTINGS).create_infer_request()
        self.inputs: Floats = self._request.get_input_tensor().data
        self.outputs: Floats = self._request.get_output_tensor().data
        # The compiled method, beneath a Python wrapper that sorts out arguments: no inputs to copy, and shared outputs.
        self.step = partial(openvino._pyopenvino.InferRequest.infer, self._request, {}, True, False)

    def reset(self) -> None:
        self._request.reset_state()


class TractEngine:
    """tract's pulsed mode, through its C interface: its Python classes would build new objects in every step."""

    def __init__(self, model: Model, folder: Path) -> None:
        self._tract = tract = importlib.import_module("tract")
        pulsed = tract.onnx().load(_saved(graphs.interleaved_graph(model), folder / "interleaved.onnx")).into_model()
        pulsed.transform(tract.Pulse(LEGS, symbol=graphs.TIME))
        self._runnable = pulsed.into_runnable()
        self._sample = tract.Tensor.from_numpy(np.zeros((1, LEGS, model.network.input_count), np.float32))
        self._result, self._data = ctypes.c_void_p(), ctypes.POINTER(ctypes.c_float)()
        self._sample_at, self._result_at, self._data_at = map(
            ctypes.byref, (self._sample.ptr, self._result, self._data)
        )
        tract.check(tract.lib.tract_tensor_as_bytes(self._sample.ptr, None, None, None, self._data_at))
        self.inputs: Floats = np.ctypeslib.as_array(self._data, (LEGS, model.network.input_count))
        self.outputs = np.zeros((LEGS, model.network.output_count), np.float32)
        self._copy_out = partial(ctypes.memmove, self.outputs.ctypes.data, self._data, self.outputs.nbytes)
        self.reset()

    def step(self) -> None:
        library = self._tract.lib
        if status := library.tract_state_run(self._state.ptr, self._sample_at, self._result_at):
            self._tract.check(status)
        library.tract_tensor_as_bytes(self._result, None, None, None, self._data_at)
        self._copy_out()
        library.tract_tensor_destroy(self._result_at)

    def reset(self) -> None:
        self._state = self._runnable.spawn_state()
