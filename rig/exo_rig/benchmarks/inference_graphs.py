"""The network as ONNX, in the form in which each streaming library runs it fastest."""

from collections.abc import Callable

import onnx

from exo_export.onnx.builder import LEGS, Builder
from exo_runtime.contracts.model import Model
from exo_runtime.contracts.network import Conv, Network

TIME = "time"  # the symbol of `interleaved_graph`'s open axis


def remembering(network: Network) -> list[Conv]:
    """The convolutions that have past taps, in the order of the graphs' extra inputs and outputs."""
    return [conv for conv in network.convs().values() if conv.history_steps]


def past_size(conv: Conv) -> int:
    """How many numbers one leg's past taps meet."""
    return int(conv.weight.shape[1] * (conv.weight.shape[2] - 1))


def _stepping_graph(model: Model, depth: Callable[[Conv], int]) -> onnx.ModelProto:
    """Each convolution takes its past samples from the front of a queue, and puts them back moved on by one tap."""
    network, graph = model.network, Builder(model, rank=2)
    inputs = graph.input("inputs", [LEGS, network.input_count])
    outputs = graph.output("moments", [LEGS, network.output_count])
    numbers = iter(range(len(remembering(network))))

    def convolve(x: str, conv: Conv) -> str:
        if not conv.history_steps:
            return graph.dense(x, conv)
        number, rows, size, width = next(numbers), LEGS * depth(conv), past_size(conv), conv.weight.shape[1]
        before, after = graph.input(f"past{number}", [rows, size]), graph.output(f"next_past{number}", [rows, size])
        taps = graph.node("Concat", graph.slice(before, 0, 0, LEGS) if rows > LEGS else before, x, axis=1)
        moved_on = graph.slice(taps, 1, width, width + size, name=None if rows > LEGS else after)
        if rows > LEGS:
            graph.node("Concat", graph.slice(before, 0, LEGS, rows), moved_on, axis=0, name=after)
        return graph.dense(taps, conv)

    graph.dense(graph.body(inputs, convolve), network.head, name=outputs)
    return graph.finish("step", "One sample of each leg per call.")


def queue_graph(model: Model) -> onnx.ModelProto:
    """Each extra output is the next call's input, so a library can keep it as state."""
    return _stepping_graph(model, lambda conv: conv.dilation)


def ring_graph(model: Model) -> onnx.ModelProto:
    """Each extra output is the input of `dilation` calls later. The caller keeps it, so no history is copied."""
    return _stepping_graph(model, lambda conv: 1)


def interleaved_graph(model: Model) -> onnx.ModelProto:
    """Convolutions over [1, time, channels], in which the legs alternate, so that one product serves both."""
    network, graph = model.network, Builder(model, rank=3)

    def convolve(x: str, conv: Conv) -> str:
        weight, bias = graph.constant(conv.weight), graph.constant(conv.bias)
        return graph.node(
            "Conv", x, weight, bias, dilations=[LEGS * conv.dilation], pads=[LEGS * conv.history_steps, 0]
        )

    inputs = graph.node("Transpose", graph.input("inputs", [1, TIME, network.input_count]), perm=[0, 2, 1])
    moments = convolve(graph.body(inputs, convolve), network.head)
    graph.node("Transpose", moments, perm=[0, 2, 1], name=graph.output("moments", [1, TIME, network.output_count]))
    return graph.finish("interleaved", "Any number of samples, the legs' by turns.")
