"""Which checks a device's sensors allow, and what it cannot notice without the others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from exo_runtime.body.relations import LOAD
from exo_runtime.body.residuals import LIGHT
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.samples import Samples
from exo_runtime.motors.cable import encoder_signals
from exo_runtime.motors.joint import Joint
from exo_runtime.plausibility.agreement import SensorAgreement, agreements
from exo_runtime.plausibility.check import PlausibilityCheck
from exo_runtime.plausibility.history import History
from exo_runtime.plausibility.motors import AngleJump, MeasuredTorque, ReportedTorque
from exo_runtime.plausibility.out_of_distribution import OutOfDistribution, input_signals
from exo_runtime.plausibility.steps import LegsAlternate, Steps, foot_sensed
from exo_runtime.plausibility.wear import Airborne, LimitCycle, Unloaded

Named = list[tuple[str, PlausibilityCheck]]  # by the names that `[trust] off` takes


@dataclass(frozen=True)
class Situation:
    """What is known of a device, or of a recording that stands in for one."""

    samples: Samples
    sides: Sequence[str]  # the legs that get torque
    joints: Mapping[str, Joint] = field(default_factory=dict)
    movement: str = "any"  # that the controller is made for
    model: ModelInterface | None = None  # the joint-moment model
    mass_kg: float | None = None
    off: Sequence[str] = ()
    tracks_torque: bool = False  # whether the controller feeds its torque sensors back

    @property
    def needs_steps(self) -> bool:
        return self.movement in ("steps", "level_steps")


def make_history(situation: Situation) -> History:
    also = [f"{name}_sent_nm" for name in situation.joints]
    if situation.model and situation.model.familiarity:
        also += [name for side in situation.sides for name in input_signals(situation.model, side)]
    by_cable = {name for name, joint in situation.joints.items() if joint.cable}
    return History(situation.samples, situation.mass_kg, by_cable, also)


def make_checks(situation: Situation, history: History) -> Named:
    if situation.movement == "bench":  # the rig is there to judge the motor, however it behaves
        return []
    off = (*situation.off, *(() if situation.mass_kg else ("weight",)))
    named: Named = [(each.relation.name, each) for each in agreements(history, situation.samples.lost, off)]
    named += [*_motor_checks(situation), *_leg_checks(situation, history)]
    return [(name, check) for name, check in named if name not in off]


def _motor_checks(situation: Situation) -> Iterator[tuple[str, PlausibilityCheck]]:
    samples = situation.samples
    feeds = {signal: feed.spec.name for feed in samples.feeds for signal in feed.spec.signals}
    for name in dict.fromkeys([*situation.joints, *(f"{s}_{kind}" for s in signals.SIDES for kind in signals.JOINTS)]):
        received, (angle, speed) = f"{name}_heard_s", encoder_signals(name)
        if received in samples.slots and f"{name}_velocity_rad_s" in samples.slots:
            yield "angle_jump", AngleJump(samples, name, f"{name}_angle_rad", f"{name}_velocity_rad_s", received)
        if angle in feeds and speed in feeds:
            yield "angle_jump", AngleJump(samples, f"{name}_encoder", angle, speed, f"{feeds[angle]}_heard_s")
    for name, joint in situation.joints.items():
        yield "reported_torque", ReportedTorque(samples, name, joint)
        if sensor := feeds.get(f"{name}_torque_nm"):
            strict = "gauge" not in situation.off  # `off` only loosens this one, so it has another name here
            yield (
                "torque_sensor",
                MeasuredTorque(samples, name, joint, sensor, strict=strict, fed_back=situation.tracks_torque),
            )


def _leg_checks(situation: Situation, history: History) -> Iterator[tuple[str, PlausibilityCheck]]:
    samples, model, mass_kg = situation.samples, situation.model, situation.mass_kg
    if situation.needs_steps:
        if all(foot_sensed(samples, side) for side in situation.sides):
            yield "steps", Steps(samples, history, situation.movement == "level_steps")
            return  # steps show that the legs are in use
        for channel in ("hip_angle", "knee_angle"):
            if all(channel in leg for leg in history.sources.values()):
                yield "steps", LegsAlternate(history, channel)
    if all(LOAD in leg for leg in history.sources.values()):
        yield "unloaded", Airborne(history)
    for side in situation.sides:
        if LOAD in history.sources[side]:
            yield "unloaded", Unloaded(side, samples, history.sources[side][LOAD], LIGHT * history.weight_n)
        elif f"{side}_foot_switch" in samples.slots:
            yield "unloaded", Unloaded(side, samples, f"{side}_foot_switch", 0.5)
        for kind in signals.JOINTS:
            if f"{side}_{kind}" in situation.joints and f"{kind}_angle" in history.sources[side]:
                yield "self_fed", LimitCycle(side, kind, history)
        if model and model.familiarity and mass_kg:
            yield "familiarity", OutOfDistribution(side, model, mass_kg, samples, history)


def blind_spots(situation: Situation, history: History, checks: Named) -> list[str]:
    """Faults that no check of this device would show."""
    names = {name for name, _ in checks}
    found = [f"whatever the check {name!r} finds, since it is off" for name in situation.off]
    if not situation.sides:
        return found
    moving = [
        (each.relation, each.side) for _, each in checks if isinstance(each, SensorAgreement) and each.relation.causes
    ]
    compared = {
        history.sources[leg][name] for relation, side in moving for leg, name in relation.places(history.sources, side)
    }
    gyros = {signal for leg in history.sources.values() for name, signal in leg.items() if name.endswith("_gyro_z")}
    if alone := sorted(signal.removesuffix("_gyro_z_rad_s") for signal in gyros - compared):
        found.append(f"a wrong sign or scale in the gyros of {', '.join(alone)}, since nothing else measures it")
    if "weight" not in names:
        found.append("a wrong --mass; that check needs an insole under each foot")
    if not names & {"unloaded", "steps"}:
        found.append("a seated wearer or a raised leg, unless the torque sets it swinging")
    if unmeasured := [name for name in situation.joints if f"{name}_torque_nm" not in situation.samples.slots]:
        found.append(f"a slipping strap or a wrong gain at {', '.join(unmeasured)}; that check needs a torque sensor")
    if situation.model and "covariance" not in (situation.model.familiarity or {}):
        found.append("movement that the model was never trained on; `exoloop train familiarity` adds that check")
    return [*found, *_too_subtle(situation)]


def _too_subtle(situation: Situation) -> Iterator[str]:
    """What passes the checks that the device does have."""
    yield "a sensor whose scale is wrong by under about a third"
    if any(f"{name}_torque_nm" in situation.samples.slots for name in situation.joints):
        yield "a torque sensor that is wrong by under a third, or by more where the torque is only a few Nm"
    if situation.model:
        yield "a model that is wrong on movement like its training data"
    if situation.movement == "level_steps":
        yield "steps that the controller is not made for, such as going up stairs or running"
    if situation.movement == "steps":
        yield "a mode that does not suit the terrain"
    if not situation.needs_steps:
        return
    if not all(foot_sensed(situation.samples, side) for side in situation.sides):
        yield "a wrong phase from the gait network, as from swapped legs or an IMU that faces the wrong way"
    elif not any(name.endswith("_ankle") for name in situation.joints):
        yield "a foot sensor that is a little late, which makes the torque late too"
