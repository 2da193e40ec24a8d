"""The wearer as the sensors find them: their recording, and how far torque has moved them from it."""

import math
import re
from collections.abc import Callable, Mapping

from exo_rig.virtual.joint import VirtualJoint
from exo_rig.virtual.recording import ANGLES, LOADS, SWITCHES, USUAL_MASS_KG, VELOCITIES, WearerTrial
from exo_rig.virtual.wearer import SAME, Wearer
from exo_runtime.contracts.signals import SIDES

Reader = Callable[[], float]
_JOINTS = [name.removesuffix("_angle_rad") for name in ANGLES]
_SEGMENTS = [f"{side}_{segment}" for side in SIDES for segment in ("thigh", "shank", "foot")]
_IMU = re.compile(rf"({'|'.join(_SEGMENTS)})_imu_(gyro|accel)_([xyz])_\w+")
_LIFT_S = 0.3  # for a foot to give up its load


class Body:
    def __init__(self, wearer: Wearer, joints: Mapping[str, VirtualJoint], cable_nm_rad: float = 0.0) -> None:
        """`joints` are those of the device that are worn."""
        self.wearer, self._legs = wearer, None
        self._joints = [joints.get(name) for name in _JOINTS]
        if any(self._joints):
            from exo_rig.virtual.legs import Legs  # it loads MuJoCo, which a desk motor does not need

            rotors_kg_m2 = [joint.rotor_kg_m2 if joint else 0.0 for joint in self._joints]
            self._legs = Legs(wearer.mass_kg or USUAL_MASS_KG, rotors_kg_m2, cable_nm_rad)
        self._pose = [wearer.columns.get(name) for name in ANGLES]
        self._loads = [self.reader(name) if name in wearer.columns else lambda: 0.5 for name in LOADS]
        self._kinds, self._from_s = ["worn", "worn"], -math.inf  # what the legs become, at that time of the wearer's
        self._lifted, self._bearing = [0.0, 0.0], [1.0, 1.0]
        self._truths = [self.reader(name) for name in wearer.truths]

    @property
    def has_legs(self) -> bool:
        return self._legs is not None

    @property
    def period_s(self) -> float:
        """The longest step that it can take."""
        return self._legs.period_s if self._legs else math.inf

    def change(self, movement: WearerTrial, kinds: list[str]) -> float:
        """Go over to a movement, and there make each leg "worn", "limp" or "empty". Returns the wearer's time then."""
        self._kinds, self._from_s = kinds, self.wearer.change(movement)
        return self._from_s

    def nudge(self, leg: int, speed_rad_s: float) -> None:
        if self._legs:
            self._legs.nudge(leg, speed_rad_s)

    def move(self, time_s: float, step_s: float) -> None:
        """To this time of the wearer's."""
        self.wearer.move_to(time_s)
        if legs := self._legs:
            if legs.kinds != self._kinds or any(self._lifted):
                self._lift(time_s, step_s)
            legs.advance(step_s, self._state)

    def truth(self) -> list[float]:
        return [read() for read in self._truths]

    def reader(self, signal: str, analogue: bool = False) -> Reader:
        """An `analogue` switch reads the pressure on it, and not whether it is closed."""
        wearer, legs, signal = self.wearer, self._legs, SAME.get(signal, signal)
        if analogue and signal in wearer.columns:
            return lambda: wearer.now[wearer.columns[signal]] * self._bearing[signal.startswith("right_")]
        if legs is None or signal not in wearer.columns:
            return lambda: wearer[signal]
        column = wearer.columns[signal]
        if signal in ANGLES:
            joint = ANGLES.index(signal)
            return lambda: wearer.now[column] + legs.away_rad[joint]
        if signal in VELOCITIES:
            joint = VELOCITIES.index(signal)
            return lambda: wearer.now[column] + legs.away_rad_s[joint]
        if imu := _IMU.fullmatch(signal):
            return self._imu_reader(signal, _SEGMENTS.index(imu[1]), imu[2], imu[3])
        leg = int(signal.startswith("right_"))
        if signal in SWITCHES:
            return lambda: float(wearer.now[column] * self._bearing[leg] > 0.5)
        if signal in LOADS or "_insole_force_" in signal:
            return lambda: wearer.now[column] * self._bearing[leg]
        return lambda: wearer.now[column]

    def _state(self) -> tuple[list[float], list[float], list[float]]:
        now, lifted = self.wearer.now, self._lifted
        torques_nm = [
            0.0 if joint is None else joint.torque_nm if lifted[index // 3] else joint.powered_nm
            for index, joint in enumerate(self._joints)
        ]
        return [0.0 if at is None else now[at] for at in self._pose], [load() for load in self._loads], torques_nm

    def _imu_reader(self, signal: str, segment: int, kind: str, axis: str) -> Reader:
        wearer, legs, column = self.wearer, self._legs, self.wearer.columns[signal]
        assert legs
        above = slice(segment - segment % 3, segment + 1)
        if axis == "z":
            turning = kind == "gyro"
            return lambda: wearer.now[column] + turning * sum(legs.away_rad_s[above])
        across = wearer.columns.get(signal.replace(f"_{axis}_", "_y_" if axis == "x" else "_x_"))
        sign, index, shaken = 1.0 if axis == "x" else -1.0, int(axis == "y"), kind == "accel"

        def read() -> float:
            now, turned_rad = wearer.now, sum(legs.away_rad[above])
            value: float = now[column] * math.cos(turned_rad)
            if across is not None:
                value += sign * now[across] * math.sin(turned_rad)
            return value + legs.jolt_m_s2(segment, index) if shaken else value

        return read

    def _lift(self, time_s: float, step_s: float) -> None:
        """Take the load off legs that are to hang, and put it on the other if that one stands."""
        legs, lifted = self._legs, self._lifted
        assert legs
        for leg, kind in enumerate(self._kinds):
            if legs.kinds[leg] != kind and (kind == "worn" or not 0 <= time_s < self._from_s):
                legs.become(leg, kind)
            change = step_s / _LIFT_S * (-1 if legs.kinds[leg] == "worn" else 1)
            lifted[leg] = min(max(lifted[leg] + change, 0.0), 1.0)
        self._bearing = [(1 - own) * (1 + other) for own, other in (lifted, lifted[::-1])]
