"""The controllers that the library has in C, and what each needs to be told. The runtime has checked their settings."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from exo_runtime.contracts import signals
from exo_runtime.contracts.gait_model import GaitModel
from exo_runtime.contracts.model import Model
from exo_runtime.contracts.network import Network
from exo_runtime.controllers.gait_source import sensed_sides
from exo_runtime.controllers.moment import Moment
from exo_runtime.controllers.spline import Spline
from exo_runtime.controllers.stride import side_and_kind
from exo_runtime.controllers.tuning import AUTO
from exo_runtime.device.device import Device
from exo_runtime.gait.walker import EVENT_SIGNALS

_NETWORK_FILES = ("exo_estimate.h", "exo_estimate.c")
_GAIT_OUTPUTS = ("cosine and sine of the leg's phase", "the same of the other leg's", "log odds of stepping")


class NetworkInput(NamedTuple):
    signal: str
    sign: float
    per_kg: bool
    center: float
    scale: float


class NetworkFeed:
    """The signals that a network takes when it runs for each leg."""

    def __init__(self, network: Network, rate_hz: float, legs: Sequence[Sequence[tuple[signals.Channel, str]]]) -> None:
        self.network, self.rate_hz = network, rate_hz
        self.legs = [
            [
                NetworkInput(channel.signal(side), channel.input_gain(side, 1.0), channel.per_kg, center, scale)
                for (channel, side), center, scale in zip(inputs, network.center, network.scale, strict=True)
            ]
            for inputs in legs
        ]
        self.signals = [each.signal for inputs in self.legs for each in inputs]


def _stand_ins(sides: Collection[str]) -> list[str]:
    """A device for one leg gives that leg to both runs of a network."""
    return [side if side in sides else min(sides) for side in signals.SIDES]


class _JointAssistance(NamedTuple):
    output: int
    torque_sensor: str
    age_steps: int
    delay_steps: int
    scale: float
    limit_nm: float


class MomentLaw:
    SUMMARY = "Assistance by a fraction of the wearer's estimated joint moments"
    modes = ()
    files = ("exo_moment.c", *_NETWORK_FILES)

    def __init__(self, device: Device, settings: Moment, model: Model, given: Collection[str]) -> None:
        interface, sides = model.interface, _stand_ins({side_and_kind(name)[0] for name in device.joints})
        legs = [[(signals.channel(name), side) for name in interface.inputs] for side in sides]
        self.feed = NetworkFeed(model.network, interface.rate_hz, legs)
        self.blocks = settings.shared_blocks(interface.rate_hz)
        self.outputs = [f"{joint} moment in Nm/kg" for joint in interface.outputs]
        self.assistances = []
        for name, joint in device.joints.items():
            kind, torque_sensor = side_and_kind(name)[1], f"{name}_torque_nm"
            output, assistance = interface.outputs.index(kind), getattr(settings, kind)
            age_steps = interface.label_delay_steps[output]
            steps = max(age_steps, 0), round(assistance.delay_s * interface.rate_hz) - age_steps
            self.assistances.append(
                _JointAssistance(
                    output, torque_sensor * (torque_sensor in given), *steps, assistance.scale, joint.limit_nm
                )
            )
        self.signals = [*self.feed.signals, *(each.torque_sensor for each in self.assistances if each.torque_sensor)]


class SplineLaw:
    SUMMARY = "Assistance by a spline of gait phase"

    def __init__(self, device: Device, settings: Spline) -> None:
        self.blocks = settings.blocks(device, None)
        self.modes = {}
        for name, mode in settings.modes.items():
            by_joint = (getattr(mode, side_and_kind(joint)[1]) for joint in device.joints)
            self.modes[name] = [(nodes.phases, [settings.scale * nm for nm in nodes.torques_nm]) for nodes in by_joint]
        self.most_nodes = max(len(phases) for by_joint in self.modes.values() for phases, _ in by_joint)


class FootSplineLaw(SplineLaw):
    feed, outputs, chooses_mode = None, (), False
    files = ("exo_splines.c", "exo_gait.h", "exo_gait_feet.c")

    def __init__(self, device: Device, settings: Spline, given: Collection[str]) -> None:
        super().__init__(device, settings)
        events = settings.gait.events
        kinds = {"auto": list(EVENT_SIGNALS), "heel": ["heel", "switch"]}.get(events, [events])
        self.feet = []
        for side in signals.SIDES:
            found = ((kind if events == "auto" else events, f"{side}_{EVENT_SIGNALS[kind]}") for kind in kinds)
            self.feet.append(next((foot for foot in found if foot[1] in given), ("unsensed", "")))
        self.signals = [signal for _, signal in self.feet if signal]


class NetworkSplineLaw(SplineLaw):
    files = ("exo_splines.c", "exo_gait.h", "exo_gait_network.c", *_NETWORK_FILES)

    def __init__(self, device: Device, settings: Spline, model: GaitModel, given: Collection[str]) -> None:
        super().__init__(device, settings)
        interface = model.interface
        sides = {*(side_and_kind(name)[0] for name in device.joints), *sensed_sides(interface, given)}
        self.feed = NetworkFeed(model.network, interface.rate_hz, [*map(interface.leg_inputs, _stand_ins(sides))])
        self.signals, self.followed_legs, self.both_legs = self.feed.signals, len(sides), interface.both_legs
        self.outputs = [*_GAIT_OUTPUTS, *(f"of {mode}" for mode in interface.modes)]
        self.chooses_mode = bool(set(self.modes) & set(interface.modes)) and AUTO not in self.modes
        self.terrains = list(zip(interface.modes or ("",), interface.heel_strike_phases, strict=True))


McuLaw = MomentLaw | FootSplineLaw | NetworkSplineLaw
