"""A feature model's two graphs. They take and give what the TCN's do, and use only ONNX's standard operators."""

import numpy as np
import onnx

from exo_export.features.windows import FeatureNodes
from exo_export.onnx.builder import LEGS, Graph
from exo_export.onnx.graphs import STREAM_DESCRIPTION, WINDOW_DESCRIPTION
from exo_training.features.learners import DEPTH, Tanh, Trees
from exo_training.features.model import FeatureModel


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
    places = graph.constant(
        np.tile(np.arange(len(trees.leaves)), (LEGS, 1)), np.int64
    )  # within a level, over all trees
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
