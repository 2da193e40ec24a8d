"""A simulated wearer in an exoskeleton.

They know nothing of parameters. Their cost is that of their muscles under the torque that they get, so any controller
will do. Sensors see their motion, which that torque disturbs, and one assumed sign of their effort.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from exo_rig.synthetic import Person, walk
from exo_rig.virtual.personalisation.exoskeleton import MOMENTS, TRUE, IdealExoskeleton
from exo_rig.virtual.personalisation.physiology import Muscles, Physiology, net_w_kg
from exo_rig.virtual.personalisation.walks import Bout, steady
from exo_rig.virtual.personalisation.yielding import Yielding
from exo_rig.virtual.wearer import SAME
from exo_runtime.contracts import signals
from exo_runtime.controllers.stride import side_and_kind
from exo_runtime.device.device import Device
from exo_runtime.effort.rows import Doubles
from exo_runtime.firmware import Firmware
from exo_runtime.personalisation.region import Region
from exo_runtime.personalisation.space import Space, Values

_SIGN_RAD, _SIGN_PHASE, _SIGN_WIDTH = -0.5, 0.62, 0.07  # Slade 2022: lower-cost parameter sets have more push-off
_IMU_FRACTION = 0.5  # of the saving in cost, by which the limbs' motion is calmer
_SWITCH_N = 25.0
_LONGEST_PIECE_S = 3.0
_MOVING_M_S = 0.1
_STEADY_WALK_S = 22.0  # at 1 m/s, which is enough strides for any controller to ramp in
_LOOPED, _SCORED = 4, 2  # strides
Saving = Callable[[Values], float]  # as a fraction of the net cost of walking
_STEPS = (0.3, 0.12, 0.05)  # of a range
_MOST_SWEEPS = 3


class _Stride(NamedTuple):
    signals: dict[str, Doubles]
    phases: dict[str, Doubles]  # by side
    speed_m_s: float  # 0 while standing


class VirtualWearer:
    def __init__(self, device: Device, firmware: Firmware, seed: int, noise: float, link: float) -> None:
        """`noise` scales all that hides their cost, apart from the variety of strides. `link` scales its sign."""
        self.person, self._device, self._firmware, self._link = Person.random(seed), device, firmware, link
        self._seed, self._rng = seed, np.random.default_rng([seed, 1])
        self._muscles = Muscles(self._rng)
        self._expression, self._sign_phase = self._rng.lognormal(0, 0.25), self._rng.normal(_SIGN_PHASE, 0.015)
        self.physiology = Physiology(self.person.mass_kg, self._rng, noise)
        self.exoskeleton = IdealExoskeleton(device, firmware, self.person.mass_kg)
        self._yielding = Yielding(list(device.joints), self.person.mass_kg, device.rate_hz)
        self.walked_s = 0.0
        self.peak_nm = 0.0  # in the latest stride, at any joint

    def walk(self, bout: Bout, observe: Callable[[list[float]], None] | None = None) -> Iterator[float]:
        """Gives each stride's saving, as a fraction of its net cost. `observe` sees every tick's signals."""
        for stride in self._strides(bout, int(self._rng.integers(2**32))):
            if stride.speed_m_s:
                self._yielding.move(stride.signals, stride.phases["right"])
                self._show_effort(stride)
            given_nm = self.exoskeleton.play(*self._rows(stride), observe)
            self.peak_nm = float(np.abs(given_nm).max())
            seconds, saving = len(given_nm) / self._device.rate_hz, 0.0
            if stride.speed_m_s:
                self._yielding.feel(stride.signals, stride.phases["right"], given_nm)
                saving, self.walked_s = self._saving(stride, given_nm), self.walked_s + seconds
            self.physiology.live(seconds, stride.speed_m_s, saving)
            yield saving

    def steady_walk(self, speed_m_s: float, ceilings_nm: Values | None = None) -> Saving:
        """What any parameters save them at a steady speed. Every call walks the same few strides."""
        exoskeleton = IdealExoskeleton(self._device, self._firmware, self.person.mass_kg)
        exoskeleton.pipeline.obey({"do": "ceiling", "joints": ceilings_nm or {}})
        strides = list(self._strides(steady(speed_m_s, _STEADY_WALK_S / speed_m_s**0.7), self._seed))
        last = max(index for index, stride in enumerate(strides) if stride.speed_m_s > 0.98 * speed_m_s)
        for stride in strides[: last - 1]:
            exoskeleton.play(*self._rows(stride), None)
        looped = [(stride, self._rows(stride)) for stride in strides[: last - 1][-_LOOPED:]]

        def saving(values: Values) -> float:
            exoskeleton.pipeline.obey({"do": "set", "values": values})
            given = [(stride, exoskeleton.play(*rows, None)) for stride, rows in looped]
            return float(np.mean([self._saving(*each) for each in given[-_SCORED:]]))

        return saving

    def _strides(self, bout: Bout, seed: int) -> Iterator[_Stride]:
        rate_hz, (times_s, speeds_m_s) = self._device.rate_hz, np.transpose(bout)
        wanted_m_s = np.interp(np.arange(round(times_s[-1] * rate_hz)) / rate_hz, times_s, speeds_m_s)
        motion = walk(self.person, wanted_m_s, rate_hz, seed)
        body = {TRUE * (name in MOMENTS) + name: values for name, values in motion.signals.items()}
        for side in signals.SIDES:
            body[f"{side}_foot_switch"] = (body[f"{side}_insole_force_y_n"] > _SWITCH_N).astype(float)
        body |= {name: body[same] for name, same in SAME.items()}
        for piece in _pieces(motion.phase["right"], round(_LONGEST_PIECE_S * rate_hz)):
            speed_m_s = float(motion.speed_m_s[piece].mean())
            own, phases = ({name: values[piece] for name, values in each.items()} for each in (body, motion.phase))
            yield _Stride(own, phases, speed_m_s * (speed_m_s > _MOVING_M_S))

    def _rows(self, stride: _Stride) -> tuple[list[int], list[list[float]]]:
        """The slots of those signals that the device has, and their values."""
        slots = self.exoskeleton.samples.slots
        names = [name for name in stride.signals if name in slots]
        return [slots[name] for name in names], np.transpose([stride.signals[name] for name in names]).tolist()

    def _saving(self, stride: _Stride, given_nm: Doubles) -> float:
        saved_w_kg = 0.0
        for joint, own_nm in zip(self._device.joints, given_nm.T, strict=True):
            side, kind = side_and_kind(joint)
            needed_nm_kg = stride.signals[TRUE + signals.MOMENTS[kind].signal(side)]
            rad_s = stride.signals[f"{joint}_velocity_rad_s"]
            saved_w_kg += self._muscles.saved_w_kg(kind, needed_nm_kg, own_nm / self.person.mass_kg, rad_s)
        return saved_w_kg / net_w_kg(stride.speed_m_s)

    def _show_effort(self, stride: _Stride) -> None:
        shown, own = self._expression * self.physiology.shown_saving(self._link), stride.signals
        for joint in self._device.joints:
            side, kind = side_and_kind(joint)
            if kind == "ankle":
                change_rad = (
                    shown * _SIGN_RAD * np.exp(-(((stride.phases[side] - self._sign_phase) / _SIGN_WIDTH) ** 2))
                )
                own[f"{joint}_angle_rad"] += change_rad
                own[f"{joint}_velocity_rad_s"] += np.gradient(change_rad) * self._device.rate_hz
        for name in own.keys() & self.exoskeleton.samples.slots.keys():
            if "_imu_" in name:
                own[name] -= _IMU_FRACTION * shown * (own[name] - own[name].mean())


def _pieces(phase: Doubles, longest: int) -> Iterator[slice]:
    """From one heel strike to the next, and standing in pieces. None is so short that it has no slope."""
    edges = [
        0,
        *(int(edge) + 1 for edge in np.flatnonzero(np.diff(phase) < -0.5) if 1 <= edge < len(phase) - 2),
        len(phase),
    ]
    for start, end in itertools.pairwise(edges):
        cuts = np.linspace(start, end, 2 + (end - start - 1) // longest).astype(int).tolist()
        yield from itertools.starmap(slice, itertools.pairwise(cuts))


def _climb(saving: Callable[[Doubles], float], region: Region) -> Doubles:
    best, most = region.start, saving(region.start)
    for step in _STEPS:
        for _ in range(_MOST_SWEEPS):
            before = most
            for change in step * np.eye(len(best)):
                for point in (region.repaired(best + change), region.repaired(best - change)):
                    if np.abs(point - best).max() > step / 10 and (saved := saving(point)) > most:
                        best, most = point, saved
                        break
            if most == before:
                break
    return best


def best_parameters(space: Space, bins: Sequence[str], savings: Sequence[Saving]) -> dict[str, float]:
    """`savings` has a steady walk for each bin."""

    def best(bin: str, saving: Saving) -> Doubles:
        return _climb(
            lambda point: saving(space.command_values(bin, space.parameter_set(bin, point))), space.region(bin)
        )

    return space.parameters({bin: best(bin, saving) for bin, saving in zip(bins, savings, strict=True)})
