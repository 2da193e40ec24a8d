"""The curves of `exo_spline.c`, whose comments explain the arithmetic."""

import random
from abc import abstractmethod
from itertools import accumulate, pairwise
from typing import NamedTuple

from exo_firmware.blocks.design import Design, clamp, counts, fraction_bits, limit, shift_round
from exo_runtime.firmware import AnkleCurve, NaturalSpline, PchipSpline

_PHASE_BITS = 26
_ONE = 1 << _PHASE_BITS
# Of full scale. Rounding a phase moves the steepest curve that the nodes allow by 2e-5; the rest is margin.
_ERROR_BOUND = 1e-4


class _Node(NamedTuple):
    phase: int
    value: int
    slope: int = 0


def _times(value: int, fraction: int) -> int:
    return shift_round(value * fraction, _PHASE_BITS)


def _divide(top: int, bottom: int) -> int:
    """As C does: towards zero."""
    return abs(top) // abs(bottom) * (1 if (top < 0) == (bottom < 0) else -1)


def _intervals(nodes: list[_Node]) -> list[tuple[int, int]]:
    """The width and the secant of each."""
    return [(b.phase - a.phase, _divide((b.value - a.value) * _ONE, b.phase - a.phase)) for a, b in pairwise(nodes)]


class _CurveDesign(Design):
    template = "spline"
    kernel = "exo_spline"
    state_bytes = 1664
    fit: str  # names the setter in exo_spline.h

    def __init__(self, spec: PchipSpline | NaturalSpline | AnkleCurve) -> None:
        super().__init__(spec, fraction_bits(spec.full_scale, 24))
        self.input_bits = _PHASE_BITS
        self.full_scale = counts(spec.full_scale, self.output_bits)  # as a node at full scale is rounded
        self.error_bound = _ERROR_BOUND * spec.full_scale
        self._blend_steps = spec.blend_steps
        self._leaving = self._current = [_Node(0, 0)]
        self._waiting: list[_Node] | None = None
        self._blend_left = 0
        self._running = False

    @abstractmethod
    def _fit(self, nodes: list[_Node]) -> list[_Node]:
        """The table that the C makes of these nodes."""

    def _example_nodes(self, rng: random.Random, count: int) -> list[_Node]:
        phases = accumulate(int(_ONE * (0.01 + rng.random() * (1 / count - 0.01))) for _ in range(count))
        return [_Node(phase, int((2 * rng.random() - 1) * self.full_scale)) for phase in phases]

    def set_example(self, rng: random.Random) -> list[int]:
        nodes = self._example_nodes(rng, 6 + int(8 * rng.random()))
        self._waiting = self._fit(nodes)
        return [node.phase for node in nodes] + [node.value for node in nodes]

    def example_input(self, rng: random.Random) -> int:
        return int(rng.random() * _ONE)

    def _evaluate(self, nodes: list[_Node], phase: int) -> int:
        if not nodes[0].phase < phase < nodes[-1].phase:
            return nodes[0 if phase <= nodes[0].phase else -1].value
        left, right = next(pair for pair in pairwise(nodes) if phase < pair[1].phase)
        width, rise = right.phase - left.phase, right.value - left.value
        along = (phase - left.phase) * _ONE // width
        start, end = _times(left.slope, width), _times(right.slope, width)
        square, cube = 3 * rise - 2 * start - end, start + end - 2 * rise
        value = left.value + _times(start + _times(square + _times(cube, along), along), along)
        if start == end == 0:
            return clamp(value, *sorted((left.value, right.value)))
        return limit(value, self.full_scale)

    def step(self, sample: int) -> int:
        if self._waiting and not self._blend_left:
            self._leaving, self._current, self._waiting = self._current, self._waiting, None
            self._blend_left = self._blend_steps * self._running
        self._running = True
        self._blend_left = max(self._blend_left - 1, 0)
        old, new = (self._evaluate(nodes, clamp(sample, 0, _ONE)) for nodes in (self._leaving, self._current))
        return new + _divide((old - new) * self._blend_left, self._blend_steps)


class PchipDesign(_CurveDesign):
    fit = "pchip"

    def _fit(self, nodes: list[_Node]) -> list[_Node]:
        first, last = nodes[0], nodes[-1]
        nodes = [_Node(last.phase - _ONE, last.value), *nodes, _Node(first.phase + _ONE, first.value)]
        slopes = []
        for (width_before, before), (width_after, after) in pairwise(_intervals(nodes)):
            for_after, for_before = 2 * width_after + width_before, width_after + 2 * width_before
            mean = _divide(for_after * after + for_before * before, for_after + for_before)
            gentle, steep = sorted((before, after), key=abs)
            slopes.append(_times(gentle, _divide(steep * _ONE, mean)) if before * after > 0 else 0)
        return [node._replace(slope=slope) for node, slope in zip(nodes, [slopes[-1], *slopes, slopes[0]], strict=True)]


class NaturalDesign(_CurveDesign):
    fit = "natural"

    def _fit(self, nodes: list[_Node]) -> list[_Node]:
        intervals = _intervals(nodes)
        uppers, slopes = [_ONE // 2], [_divide(3 * intervals[0][1], 2)]
        for (width_before, before), (width_after, after) in pairwise([*intervals, (0, 0)]):
            share = width_after * _ONE // (width_before + width_after) if width_after else _ONE
            mean = _times(before, share) + _times(after, _ONE - share)
            pivot = 2 * _ONE - _times(uppers[-1], share)
            uppers.append((_ONE - share) * _ONE // pivot)
            slopes.append(_divide((3 * mean - _times(slopes[-1], share)) * _ONE, pivot))
        for index in reversed(range(len(intervals))):
            slopes[index] -= _times(slopes[index + 1], uppers[index])
        return [node._replace(slope=slope) for node, slope in zip(nodes, slopes, strict=True)]


class AnkleDesign(_CurveDesign):
    fit = "peak"

    def _fit(self, nodes: list[_Node]) -> list[_Node]:
        return [nodes[0]._replace(value=0), nodes[1], nodes[2]._replace(value=0)]

    def set_example(self, rng: random.Random) -> list[int]:
        onset, peak, end = self._waiting = self._fit(self._example_nodes(rng, 3))
        return [peak.value, peak.phase, peak.phase - onset.phase, end.phase - peak.phase]
