"""Builds a controller's gait estimator: from a gait network if the bundle has one, or else from foot contact."""

import math
from collections.abc import Collection, Sequence

from exo_runtime.contracts import signals
from exo_runtime.contracts.gait_model import GaitEstimate, GaitInterface
from exo_runtime.contracts.settings import SettingError
from exo_runtime.controllers.controller import Context
from exo_runtime.engines.gait import GaitEstimator, LocalGaitEstimator
from exo_runtime.engines.inputs import NetworkInputs
from exo_runtime.gait import Gait, Walker
from exo_runtime.gait.network import NetworkGaitEstimator


def gait_signals(interface: GaitInterface) -> list[str]:
    """The names under which a `GaitEstimate` is logged, in its order."""
    by_leg = [f"{side}_gait_{what}" for what in ("estimate", "certainty") for side in signals.SIDES]
    return [*by_leg, "gait_stepping", *(f"gait_{mode}_probability" for mode in interface.modes)]


def sensed_sides(interface: GaitInterface, given: Collection[str]) -> list[str]:
    """The legs whose phase the network can find from the `given` signals."""
    return [side for side in signals.SIDES if all(c.signal(s) in given for c, s in interface.leg_inputs(side))]


def make_gait_estimator(gait: Gait, context: Context, worn: Collection[str], strict: bool = False) -> Walker:
    """A `strict` estimator treats any irregular step as a stumble."""
    estimator, built = context.gait, context.firmware.gait
    if estimator is None and built:
        estimator = LocalGaitEstimator(built.firmware.engine(), built.interface)
    if estimator is None and gait.events == "network":
        raise SettingError("gait.events", "there is no gait model; add --model MODEL, from `exoloop train gait`")
    if estimator is None or gait.events not in ("auto", "network"):
        return Walker(gait, context.samples, worn, context.mass_kg, strict=strict, rules=context.rules)
    sides = {*worn, *sensed_sides(estimator.interface, context.samples.slots)} or set(signals.SIDES)
    source = _GaitSource(estimator, context, sorted(sides))
    return NetworkGaitEstimator(gait, context.samples, sides, context.mass_kg, source, strict=strict)


class _GaitSource:
    def __init__(self, estimator: GaitEstimator, context: Context, sides: Sequence[str]) -> None:
        self._estimator, self.interface, samples = estimator, estimator.interface, context.samples
        # A device for one leg gives that leg to both runs of the network.
        inputs = [i for side in signals.SIDES for i in self.interface.leg_inputs(side if side in sides else sides[0])]
        rates_hz = self.interface.rate_hz, context.device.rate_hz
        self._inputs = NetworkInputs(inputs, estimator.inputs, samples, *rates_hz, context.require_mass_kg)
        names = gait_signals(self.interface)
        self._values, self._tick_slot, start = samples.values, samples.slot("tick"), samples.add(*names)
        self._logged, self._unknown = slice(start, start + len(names)), [math.nan] * len(names)
        self._latest: GaitEstimate | None = None

    def latest(self) -> GaitEstimate | None:
        if steps := self._inputs.due(int(self._values[self._tick_slot])):
            if self._inputs.fill():
                self._latest = now = self._estimator.advance(steps)
                self._values[self._logged] = *now.phases, *now.certainties, now.stepping, *now.modes
            else:
                self.reset()
        return self._latest

    def reset(self) -> None:
        self._estimator.reset()
        self._latest, self._values[self._logged] = None, self._unknown
