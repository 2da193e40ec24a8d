"""A feature model's two ONNX graphs, for `export` and `predict`. They take and give what the TCN's do.

No graph is written unless it agrees with the training code.
"""

import inspect
import tempfile
from pathlib import Path

import numpy as np
import onnx

from exo_export.features.windows import FeatureNodes
from exo_export.onnx import STREAM, WINDOW
from exo_export.onnx.builder import LEGS, Graph
from exo_export.onnx.check import TOLERANCE_NM_KG
from exo_export.onnx.graphs import STREAM_DESCRIPTION, WINDOW_DESCRIPTION
from exo_runtime.contracts import bundle_layout as layout
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.network import Floats
from exo_runtime.contracts.storage import write_file
from exo_runtime.engines import server
from exo_runtime.engines.onnx import OnnxEngine, open_session
from exo_runtime.errors import CheckError, InputError
from exo_training.features.learners import DEPTH, Tanh, Trees
from exo_training.features.model import FeatureModel
from exo_training.moments.prepare import gap_in_window

_VECTOR_WINDOWS = 6
_AMPLITUDES = {"rad": 0.5, "rad_s": 3.0, "m_s2": 10.0, "n": 10.0}  # by unit, as in brisk walking


def stream_graph(model: FeatureModel) -> onnx.ModelProto:
    graph, steps = Graph(model.interface), model.interface.window_steps
    shape = [LEGS, len(model.interface.inputs)]
    newest = graph.node("Unsqueeze", graph.input("inputs", shape), graph.constant([2], np.int64))
    window = graph.node("Concat", graph.input("history", [*shape, steps - 1]), newest, axis=2)
    _moments(graph, model, window)
    graph.node("Identity", graph.slice(window, 2, 1, steps), name=graph.output("next_history", [*shape, steps - 1]))
    return graph.finish("stream", STREAM_DESCRIPTION)


def window_graph(model: FeatureModel) -> onnx.ModelProto:
    graph = Graph(model.interface)
    _moments(graph, model, graph.input("inputs", [LEGS, len(model.interface.inputs), model.interface.window_steps]))
    return graph.finish("window", WINDOW_DESCRIPTION)


def _moments(graph: Graph, model: FeatureModel, window: str) -> None:
    features = FeatureNodes(graph, model.interface.window_steps).features(window, model.wanted())
    moments, start = [], 0
    for joint in model.joints.values():
        own, learner = graph.slice(features, 1, start, start + len(joint.features)), joint.learner
        moments.append(_trees(graph, learner, own) if isinstance(learner, Trees) else _tanh(graph, learner, own))
        start += len(joint.features)
    graph.node("Concat", *moments, axis=1, name=graph.output("moments", [LEGS, len(moments)]))


def _trees(graph: Graph, trees: Trees, x: str) -> str:
    """Both legs go down every tree at once, a level at a time."""
    # Within a level, over all trees.
    places = graph.constant(np.tile(np.arange(len(trees.leaves)), (LEGS, 1)), np.int64)
    for level in range(DEPTH):
        nodes = slice(2**level - 1, 2 ** (level + 1) - 1)
        columns = graph.node("Gather", graph.constant(trees.columns[:, nodes].ravel(), np.int32), places)
        thresholds = graph.node("Gather", graph.constant(trees.thresholds[:, nodes].ravel()), places)
        right = graph.node("GreaterOrEqual", graph.node("GatherElements", x, columns, axis=1), thresholds)
        places = graph.node(
            "Add", graph.node("Add", places, places), graph.node("Cast", right, to=onnx.TensorProto.INT64)
        )
    leaves = graph.node("Gather", graph.constant(trees.leaves.ravel()), places)
    return graph.node("ReduceSum", leaves, graph.constant([1], np.int64))


def _tanh(graph: Graph, network: Tanh, x: str) -> str:
    x = graph.node("Div", graph.node("Sub", x, graph.constant(network.center)), graph.constant(network.scale))
    for weight, bias in ((network.weight1, network.bias1), (network.weight2, network.bias2)):
        x = graph.node("Tanh", graph.node("Gemm", x, graph.constant(weight), graph.constant(bias)))
    return graph.node("Gemm", x, graph.constant(network.weight3), graph.constant(network.bias3))


def feature_estimates(model: FeatureModel, inputs: Floats, engine: str = "torch") -> Floats:
    """[legs, time, inputs] to [legs, time, outputs]. "torch", the default of `predict`, is the training code."""
    if engine == "native":
        raise InputError("a feature model has no generated C; use --engine onnx")
    if engine != "onnx":
        return model.estimates(inputs)
    with tempfile.TemporaryDirectory() as scratch:
        write_graphs(model, Path(scratch))
        estimates = _streamed(Path(scratch, STREAM), np.nan_to_num(inputs))
    estimates[gap_in_window(inputs, model.interface.window_steps)] = np.nan
    return estimates


def write_feature_files(model: FeatureModel, bundle_folder: Path) -> float:
    """A bundle's graphs, server and test vectors. Returns how far ONNX is from the training code, in Nm/kg."""
    if unread := [name for name in model.interface.inputs if name not in signals.CHANNELS]:
        raise InputError(
            f"the model takes {', '.join(unread)}, which no device can measure; to run the model on a device, train "
            "it with --inputs that name only IMUs and encoders. To write only its ONNX files, use `exoloop "
            "export-onnx`"
        )
    folder, inputs = bundle_folder / layout.MOMENTS, _test_inputs(model.interface)
    error_nm_kg = write_graphs(model, folder)
    write_file(folder / "serve.py", inspect.getsource(server))
    outputs = model.estimates(inputs)
    np.savez(bundle_folder / layout.VECTORS, inputs=inputs.swapaxes(0, 1), outputs=outputs.swapaxes(0, 1))
    return error_nm_kg


def write_graphs(model: FeatureModel, folder: Path) -> float:
    """Write `stream.onnx` and `window.onnx`, and return their largest difference from the training code in Nm/kg."""
    graphs = {STREAM: stream_graph(model).SerializeToString(), WINDOW: window_graph(model).SerializeToString()}
    inputs = _test_inputs(model.interface)
    windows = np.lib.stride_tricks.sliding_window_view(inputs, model.interface.window_steps, axis=1).swapaxes(0, 1)
    with tempfile.TemporaryDirectory() as scratch:
        for name, graph in graphs.items():
            Path(scratch, name).write_bytes(graph)
        streamed, session = _streamed(Path(scratch, STREAM), inputs), open_session(Path(scratch, WINDOW))
    windowed = np.stack([session.run(None, {"inputs": window.copy()})[0] for window in windows], axis=1)
    expected = model.estimates(inputs)
    error_nm_kg = float(np.abs(np.hstack([streamed - expected, windowed - expected[:, -len(windows) :]])).max())
    if not error_nm_kg <= TOLERANCE_NM_KG:
        raise CheckError(
            f"the ONNX graphs differ from the training code by {error_nm_kg:.2g} Nm/kg, over the limit of "
            f"{TOLERANCE_NM_KG:g}, so they were not written; check that onnxruntime is a supported version"
        )
    for name, graph in graphs.items():
        write_file(folder / name, graph)
    return error_nm_kg


def _test_inputs(interface: ModelInterface) -> Floats:
    """Swings of a limb's size and pace: plain noise would send every window down the same branches."""
    rng, shape = np.random.default_rng(0), (LEGS, 1, len(interface.inputs))
    time_s = np.arange(_VECTOR_WINDOWS * interface.window_steps)[:, None] / interface.rate_hz
    waves = sum(
        np.sin(2 * np.pi * (rng.uniform(0.5, 1.5, shape) * n * time_s + rng.random(shape))) / n for n in (1, 2, 5)
    )
    sizes = np.array([_AMPLITUDES.get(signals.channel(name).unit, 1.0) for name in interface.inputs])
    return np.asarray(sizes * rng.normal(waves, 0.01), np.float32)


def _streamed(graph: Path, inputs: Floats) -> Floats:
    engine = OnnxEngine(graph)
    estimates = np.empty((*inputs.shape[:2], engine.outputs.shape[1]), np.float32)
    for row in range(inputs.shape[1]):
        engine.inputs[:] = inputs[:, row]
        engine.step()
        estimates[:, row] = engine.outputs
    return estimates
