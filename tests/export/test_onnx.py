import json
from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pytest
from scipy import special

from exo_export.onnx import check, write_graphs
from exo_runtime.contracts.network import ACTIVATIONS
from exo_runtime.engines.onnx import OnnxEngine
from exo_runtime.errors import CheckError, InputError
from exo_training import stream_estimates
from tests.networks import random_model

# Plain operators that TensorRT 8 converts; it has no Gelu or LayerNormalization.
TENSORRT = {"Add", "Concat", "Conv", "Div", "Elu", "Erf", "Flatten", "Gemm", "Mul", "ReduceMean", "Relu", "Sigmoid"}
TENSORRT |= {"Gather", "Slice", "Split", "Sqrt", "Sub"}
ACTIVATE = {
    "relu": lambda x: np.maximum(x, 0),
    "elu": lambda x: np.where(x > 0, x, np.expm1(x)),
    "gelu": lambda x: x * special.ndtr(x),
    "swish": lambda x: x * special.expit(x),
}


def in_float64(network, inputs):
    def apply(conv, x):
        padded = np.pad(x, ((0, 0), (conv.history_steps, 0), (0, 0)))
        taps = enumerate(conv.weight.T)
        y = conv.bias + sum(padded[:, tap * conv.dilation :][:, : x.shape[1]] @ weight for tap, weight in taps)
        if conv.layer_norm is None:
            return y
        y = (y - y.mean(2, keepdims=True)) / np.sqrt(y.var(2, keepdims=True) + 1e-5)
        return y * conv.layer_norm[0] + conv.layer_norm[1]

    act, x = ACTIVATE[network.activation], (inputs.astype(float) - network.center) / network.scale
    for block in network.blocks:
        x = act(act(apply(block.conv2, act(apply(block.conv1, x)))) + (apply(block.skip, x) if block.skip else x))
    return apply(network.head, x)


def some_inputs(steps=60):
    return 5 * np.random.default_rng(1).standard_normal((2, steps, 25), np.float32)


@pytest.mark.parametrize("activation", ACTIVATIONS)
@pytest.mark.parametrize(("layer_norm", "taps"), [(False, 3), (True, 2), (False, 1)])
def test_both_graphs_compute_the_network(tmp_path, activation, layer_norm, taps):
    model, inputs = random_model((8, 8, 5), taps, activation, layer_norm), some_inputs()
    expected = in_float64(model.network, inputs)
    assert write_graphs(model, tmp_path) < 1e-4

    # Driven only by what the graph says of itself.
    stream = onnxruntime.InferenceSession(tmp_path / "stream.onnx")
    names = [each.name for each in stream.get_inputs()]
    history = [np.zeros(each.shape, np.float32) for each in stream.get_inputs()[1:]]
    for step in range(inputs.shape[1]):
        moments, *history = stream.run(None, dict(zip(names, [inputs[:, step], *history], strict=True)))
        np.testing.assert_allclose(moments, expected[:, step], atol=1e-4)
    assert json.loads(stream.get_modelmeta().custom_metadata_map["inputs"]) == list(model.interface.inputs)

    window = inputs[:, -model.network.window_steps :].transpose(0, 2, 1)
    (moments,) = onnxruntime.InferenceSession(tmp_path / "window.onnx").run(["moments"], {"inputs": window})
    np.testing.assert_allclose(moments, expected[:, -1], atol=1e-4)

    for proto in map(onnx.load, tmp_path.iterdir()):
        assert (proto.ir_version, [opset.version for opset in proto.opset_import]) == (7, [13])
        assert {node.op_type for node in proto.graph.node} <= TENSORRT


def test_the_engine_forgets_everything_on_reset(tmp_path):
    model, inputs = random_model(), some_inputs(31)
    write_graphs(model, tmp_path)
    engine = OnnxEngine(tmp_path / "stream.onnx")
    for _ in range(3):  # an odd number of steps ends on either set of buffers in turn
        found = stream_estimates(engine, model.network, inputs)
        np.testing.assert_allclose(found, in_float64(model.network, inputs), atol=1e-4)


@pytest.mark.parametrize("graph", ["stream", "window"])
def test_a_graph_that_disagrees_is_not_written(tmp_path, monkeypatch, graph):
    model, build = random_model(), getattr(check, f"{graph}_graph")
    head = replace(model.network.head, bias=model.network.head.bias + 1e-3)
    wrong = replace(model, network=replace(model.network, head=head))
    monkeypatch.setattr(check, f"{graph}_graph", lambda _: build(wrong))
    with pytest.raises(CheckError, match=rf"{graph}\.onnx differs from PyTorch by 0\.001"):
        write_graphs(model, tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_engine_refuses_what_it_cannot_run(tmp_path):
    write_graphs(random_model(), tmp_path)
    (tmp_path / "cut.onnx").write_bytes((tmp_path / "stream.onnx").read_bytes()[:500])
    for name, providers, message in (
        ("window.onnx", None, "takes one sample at a time"),
        ("cut.onnx", None, "cannot be loaded"),
        ("stream.onnx", ["NoSuchProvider"], "has no NoSuchProvider"),
    ):
        with pytest.raises(InputError, match=message):
            OnnxEngine(tmp_path / name, providers)
