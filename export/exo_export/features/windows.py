"""`exo_training.features.windows` as ONNX nodes, step for step and in float64. Tensors are [legs, channels, time]."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
from onnx import TensorProto

from exo_export.onnx.builder import Graph
from exo_training.features.windows import AR_FEATURES, AR_ORDER, SILENCE

_TIME = 2


class FeatureNodes:
    def __init__(self, graph: Graph, steps: int) -> None:
        self._graph, self._node, self._steps = graph, graph.node, steps

    def features(self, window: str, wanted: Sequence[tuple[int, str]]) -> str:
        """[legs, wanted] in float32. Each feature is computed once, for just the channels that need it."""
        x = self._node("Cast", window, to=TensorProto.DOUBLE)
        parts, order = [], []
        if fitted := sorted({source for source, name in wanted if name in AR_FEATURES}):
            parts += self._autoregression(self._columns(x, fitted))
            order += [(source, name) for name in AR_FEATURES for source in fitted]
        for name in sorted({name for _, name in wanted} - set(AR_FEATURES)):
            sources = sorted({source for source, each in wanted if each == name})
            parts.append(self._plain(name, self._columns(x, sources)))
            order += [(source, name) for source in sources]
        values = self._node("Cast", self._node("Flatten", self._node("Concat", *parts, axis=1)), to=TensorProto.FLOAT)
        return self._columns(values, [order.index(each) for each in wanted])

    def _plain(self, name: str, x: str) -> str:
        node = self._node
        match name:
            case "slope_sign_changes":
                return self._sign_changes(self._differences(x, self._steps), self._steps - 1)
            case "zero_crossings":
                return self._sign_changes(x, self._steps)
            case "mean":
                return self._mean(x)
            case "rms":
                return node("Sqrt", self._mean(node("Mul", x, x)))
            case "min" | "max":
                return node(f"Reduce{name.title()}", x, axes=[_TIME])
            case "waveform_length":
                return self._sum(node("Abs", self._differences(x, self._steps)))
            case "mean_absolute":
                return self._mean(node("Abs", x))
            case "std":
                centred = node("Sub", x, self._mean(x))
                return node(
                    "Sqrt", node("Div", self._sum(node("Mul", centred, centred)), self._number(self._steps - 1))
                )
        raise ValueError(f"no feature {name!r}")

    def _autoregression(self, x: str) -> list[str]:
        add, times, cut = partial(self._node, "Add"), partial(self._node, "Mul"), partial(self._graph.slice, x, _TIME)
        lags = [self._sum(times(cut(lag, self._steps), cut(0, self._steps - lag))) for lag in range(AR_ORDER + 1)]
        error = add(lags[0], self._number(SILENCE))
        found: list[str] = []
        for order in range(1, AR_ORDER + 1):
            total = reduce(add, [times(a, lags[order - lag]) for lag, a in enumerate(found, 1)], lags[order])
            reflection = self._node("Div", self._node("Neg", total), error)
            found = [*(add(a, times(reflection, b)) for a, b in zip(found, reversed(found), strict=True)), reflection]
            if order < AR_ORDER:
                error = times(error, self._node("Sub", self._number(1), times(reflection, reflection)))
        return found

    def _sign_changes(self, x: str, length: int) -> str:
        positive = self._node("Cast", self._node("Greater", x, self._number(0)), to=TensorProto.DOUBLE)
        return self._sum(self._node("Abs", self._differences(positive, length)))

    def _differences(self, x: str, length: int) -> str:
        return self._node("Sub", self._graph.slice(x, _TIME, 1, length), self._graph.slice(x, _TIME, 0, length - 1))

    def _mean(self, x: str) -> str:
        return self._node("Div", self._sum(x), self._number(self._steps))

    def _sum(self, x: str) -> str:
        return self._node("ReduceSum", x, self._graph.constant([_TIME], np.int64))

    def _number(self, value: float) -> str:
        return self._graph.constant(value, np.float64)

    def _columns(self, x: str, columns: Sequence[int]) -> str:
        return self._node("Gather", x, self._graph.constant(columns, np.int64), axis=1)
