"""Molinaro 2023 and 2024: torque as a PCHIP spline of gait phase, with one spline for each mode and kind of joint."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.samples import NAME
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.controllers.controller import Context, Controller
from exo_runtime.controllers.stride import GaitBased, StrideController, StrideJoint
from exo_runtime.controllers.tuning import ZERO
from exo_runtime.firmware import BlockSpec, PchipSpline
from exo_runtime.firmware.specs import MAX_NODES
from exo_runtime.gait import Walker
from exo_runtime.hardware.parts import Parts

_CURVE = PchipSpline("stride_spline", 256.0, blend_steps=1)
_LEAST_GAP = 0.01
_MOST_MODES = 32


def check_nodes(phases: Sequence[float], values_key: str, values: Sequence[float]) -> None:
    if not 2 <= len(phases) <= MAX_NODES:
        raise SettingError("phases", f"has {len(phases)} nodes; give 2 to {MAX_NODES}")
    if len(values) != len(phases):
        raise SettingError(values_key, f"has {len(values)} values; give one for each of the {len(phases)} phases")
    if any(after - before < _LEAST_GAP - 1e-9 for before, after in itertools.pairwise(phases)):
        raise SettingError(
            "phases",
            f"must be in increasing order, counted from heel strike (0), with each phase at least {_LEAST_GAP} after "
            "the one before",
        )


@dataclass(frozen=True, kw_only=True)
class Nodes:
    phases: tuple[float, ...] = setting(low=0, high=1)  # the gait phases of 2 to 32 nodes of a cyclic spline (live)
    torques_nm: tuple[float, ...] = setting(low=-200, high=200)  # the torque at each node (live)

    def __post_init__(self) -> None:
        check_nodes(self.phases, "torques_nm", self.torques_nm)
        gap = self.phases[0] + 1 - self.phases[-1]
        if gap < _LEAST_GAP - 1e-9 and (gap or self.torques_nm[0] != self.torques_nm[-1]):
            raise SettingError(
                "phases",
                "the curve repeats every stride, so its last point is followed by its first, and these two are too "
                "close in phase; remove one of the two points",
            )


@dataclass(frozen=True, kw_only=True)
class Mode:
    hip: Nodes | None = None  # the curve for each hip
    knee: Nodes | None = None  # the curve for each knee
    ankle: Nodes | None = None  # the curve for each ankle


@dataclass(frozen=True, kw_only=True)
class Spline(GaitBased):
    MOVEMENT = "steps"

    # 1 to 32 modes, each a table with the mode's name; a run starts in the first, unless a neural network recognises
    # the terrain and chooses the mode
    modes: dict[str, Mode]
    scale: float = setting(1.0, low=0, high=4)  # multiplies every curve (live)

    def __post_init__(self) -> None:
        if not 1 <= len(self.modes) <= _MOST_MODES:
            raise SettingError("modes", f"has {len(self.modes)} entries; give 1 to {_MOST_MODES}")
        for name in self.modes:
            if name == ZERO or not NAME.fullmatch(name):
                raise SettingError(
                    f"modes.{name}",
                    "a mode's name may have only lower-case letters, digits and single underscores, and the name "
                    f"{ZERO!r} is reserved",
                )

    def blocks(self, device: Parts, model: ModelInterface | None) -> Sequence[BlockSpec]:
        return [_CURVE]

    def build(self, context: Context) -> Controller:
        return StrideController(self, context, _SplineJoint, ("scale", "modes.*"), tuple(self.modes))


class _SplineJoint(StrideJoint[Spline]):
    def __init__(self, name: str, settings: Spline, context: Context, walker: Walker) -> None:
        super().__init__(name, settings, context, walker)
        self._curve = context.firmware.block(_CURVE)

    def check(self, settings: Spline) -> None:
        for name, mode in settings.modes.items():
            key, nodes = f"modes.{name}.{self.kind}", getattr(mode, self.kind)
            if nodes is None:
                raise SettingError(
                    key,
                    f"is missing, and the joint {self.name} needs it; add this torque curve as two lists, phases "
                    "(positions in the stride, from 0 to 1) and torques_nm (the torque at each)",
                )
            for extreme in (min, max):  # a PCHIP never passes its nodes
                self.check_peak(f"{key}.torques_nm", settings.scale * extreme(nodes.torques_nm))

    def take(self, settings: Spline, mode: str) -> None:
        nodes = getattr(settings.modes[mode], self.kind)
        self._curve.set_nodes(nodes.phases, [settings.scale * torque_nm for torque_nm in nodes.torques_nm])

    def law_nm(self) -> float:
        leg = self.leg
        return leg.share and leg.share * self._curve.step(leg.phase)
