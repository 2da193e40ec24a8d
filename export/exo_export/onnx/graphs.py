"""The two graphs of a model: one that streams, and one that takes a whole window."""

import itertools

import onnx

from exo_export.onnx.builder import LEGS, Builder
from exo_runtime.contracts.model import Model
from exo_runtime.contracts.network import Conv

_STREAM_DESCRIPTION = (
    "One sample per call. `inputs` is [left and right leg, channels] in SI units, the left leg mirrored, not "
    "normalised. `moments` is [legs, joints] in Nm/kg. Start every other input at zero, and after each call replace "
    "it by the output in the same position."
)
_WINDOW_DESCRIPTION = (
    "`inputs` is [left and right leg, channels, time] in SI units, oldest sample first, the left leg mirrored, not "
    "normalised. `moments` is [legs, joints] in Nm/kg, at the newest sample."
)


def stream_graph(model: Model) -> onnx.ModelProto:
    """Each convolution keeps a queue, with one entry per step of its dilation.

    An entry holds, side by side for each leg, the past taps that one future step will need. So a step takes the
    first entry, adds the new sample, multiplies once, and queues all but the oldest tap. Nothing is gathered.
    """
    network, graph, numbers = model.network, Builder(model, rank=2), itertools.count()

    def convolve(x: str, conv: Conv) -> str:
        _, width, taps = conv.weight.shape
        if taps == 1:
            return graph.dense(x, conv)
        number, shape = next(numbers), [LEGS * conv.dilation, (taps - 1) * width]
        queue, next_queue = graph.input(f"history{number}", shape), graph.output(f"next_history{number}", shape)
        if conv.dilation == 1:
            all_taps = graph.node("Concat", queue, x, axis=1)
            graph.slice(all_taps, 1, width, taps * width, name=next_queue)
        else:
            all_taps = graph.node("Concat", graph.slice(queue, 0, 0, LEGS), x, axis=1)
            waiting, entry = graph.slice(queue, 0, LEGS, shape[0]), graph.slice(all_taps, 1, width, taps * width)
            graph.node("Concat", waiting, entry, axis=0, name=next_queue)
        return graph.dense(all_taps, conv)

    inputs = graph.input("inputs", [LEGS, network.input_count])
    moments = graph.output("moments", [LEGS, network.output_count])
    graph.dense(graph.body(inputs, convolve), network.head, name=moments)
    return graph.finish("stream", _STREAM_DESCRIPTION)


def window_graph(model: Model) -> onnx.ModelProto:
    """Causal convolutions over the whole receptive field, and the head on the last step."""
    network, graph = model.network, Builder(model, rank=3)

    def convolve(x: str, conv: Conv) -> str:
        weight, bias = graph.constant(conv.weight), graph.constant(conv.bias)
        return graph.node("Conv", x, weight, bias, dilations=[conv.dilation], pads=[conv.history_steps, 0])

    steps = network.window_steps
    features = graph.body(graph.input("inputs", [LEGS, network.input_count, steps]), convolve)
    newest = graph.node("Flatten", graph.slice(features, 2, steps - 1, steps))
    graph.dense(newest, network.head, name=graph.output("moments", [LEGS, network.output_count]))
    return graph.finish("window", _WINDOW_DESCRIPTION)
