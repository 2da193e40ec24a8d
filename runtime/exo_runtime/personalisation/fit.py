"""How large each gain may be, if its torque is to fit under a ceiling with no flat top.

The loop enforces the ceiling whatever is decided here. This only keeps the search from trying what it would clip.
"""

import math
import re
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from exo_runtime.controllers.ankle import Ankle
from exo_runtime.controllers.controller import ControllerSettings
from exo_runtime.controllers.knee import Knee
from exo_runtime.personalisation.ceilings import joint_kind
from exo_runtime.personalisation.profile import SavedCeiling
from exo_runtime.personalisation.settings import Personalisation, in_bin
from exo_runtime.personalisation.space import Values
from exo_runtime.personalisation.watch import Watch

# The peak that is sent over the target's, and what friction adds to that, on the virtual exoskeleton.
_ANKLE_FEEDBACK, _ANKLE_FRICTION_NM, _KNEE_FEEDBACK = 1.1, 1.0, 1.03
_HEADROOM = 0.95  # of a ceiling, for a measured peak; the rest is for the differences between strides
_WINDOW_S, _SHORTEST_WINDOW_S = 2.5, 0.8  # a slow stride and a quick one
_BLEND_S, _GLIDE_S = 0.3, 1.5  # until a change has its full effect, with strides and without
_LEAST_SCALE = 0.1  # a torque that is scaled down further says too little of its full size
_UNMOVED = 0.97  # of a peak, after its gains were lowered


class KnownGains(NamedTuple):
    """What a built-in controller's gains do, by the last part of their names."""

    nm_per_unit: Values  # the peak that is sent, at full level and any speed
    saturation: Values  # above this a gain adds no torque
    friction_nm: float = 0.0  # that feedback adds to any peak


UNKNOWN = KnownGains({}, {})


def known_gains(controller: ControllerSettings, mass_kg: float | None) -> KnownGains:
    if isinstance(controller, Ankle) and mass_kg:
        saturation = {"peak_nm_kg": controller.max_nm / mass_kg}
        return KnownGains({"peak_nm_kg": _ANKLE_FEEDBACK * mass_kg}, saturation, _ANKLE_FRICTION_NM)
    if isinstance(controller, Knee):
        return KnownGains(dict.fromkeys(("flexion_peak_nm", "extension_peak_nm"), _KNEE_FEEDBACK), {})
    return UNKNOWN


class _Window(NamedTuple):
    sizes: dict[str, float]  # of the gains that were in force
    peaks_nm: dict[str, float]  # by joint, as they would have been at full level and after any ramp


class Fit:
    """A gain that is not known is taken to scale the peak that is measured, at the joints that its name mentions."""

    def __init__(self, settings: Personalisation, watch: Watch, parameters: Values, known: KnownGains) -> None:
        self._bins, self._watch = settings.bin_names, watch
        nm_per_unit, self._friction_nm = known.nm_per_unit, known.friction_nm
        self._gains = [each.name for each in settings.parameters if each.acts_as == "gain"]
        last_parts = {name: name.rpartition(".")[2] for name in self._gains}
        self._known = {name: nm_per_unit[part] for name, part in last_parts.items() if part in nm_per_unit}
        slots = {name: slot for slot, name in enumerate(watch.signals)}
        joints = [name.removesuffix("_wanted_nm") for name in slots if name.endswith("_wanted_nm")]
        self._joints = {name: _joints_of(name, joints) for name in self._gains}
        self._level, self._slots = slots["assistance_level"], {}
        for joint in () if self._known else joints:
            if f"{joint}_target_nm" in slots:  # it leaves out feedback, which grows while the torque is clipped
                self._slots[joint] = slots[f"{joint}_target_nm"], slots.get(f"{joint.partition('_')[0]}_gait_share")
            else:
                self._slots[joint] = slots[f"{joint}_wanted_nm"], None
        self._delay_s = _BLEND_S if "changes_pending" in slots else _GLIDE_S
        self._windows: deque[_Window] = deque(maxlen=3)  # a bout's last may be too short to have a whole peak
        self._now = _Window(self._sizes(parameters), {})
        self._largest_nm = dict.fromkeys(joints, 0.0)  # in this window, as asked for
        self._start_s = 0.0
        self._ended: _Window | None = None  # until it is judged
        self._clipped: _Window | None = None  # the window before, if it did not fit
        self._lowered_from = 0.0  # the excess at which the gains were last lowered, until one window has fitted

    def follow(self, parameters: Values) -> None:
        """The controller has been given these."""
        self._end_window()
        self._now = _Window(self._sizes(parameters), {})
        self._start_s += self._delay_s

    def step(self, ceiling: SavedCeiling) -> dict[str, float] | None:
        """Call on every tick. Gives lower limits when two windows in a row have not fitted."""
        watch = self._watch
        if not watch.settled:
            self._start_s = watch.now_s + self._delay_s
        if watch.now_s >= self._start_s and watch.assisted:
            self._measure()
        if watch.now_s >= self._start_s + _WINDOW_S:
            self._end_window()
        window, self._ended = self._ended, None
        return self._judge(window, ceiling) if window else None

    def limits(self, before: SavedCeiling, ceilings_nm: Mapping[str, float]) -> dict[str, float]:
        """The largest size of each gain, under new ceilings."""
        self._clipped, self._lowered_from = None, 0.0
        if not ceilings_nm:
            return {}
        if self._known:
            lowest_nm = min(ceilings_nm.values())
            room_nm = max(lowest_nm - self._friction_nm, lowest_nm / 2)
            return {name: room_nm / nm_per_unit for name, nm_per_unit in self._known.items()}
        limits = {}
        for name, size in before.gains.items():
            both = [
                joint for joint in self._joints.get(name, ()) if joint in ceilings_nm and before.joints_nm.get(joint)
            ]
            if both:
                limits[name] = size * min(ceilings_nm[joint] / before.joints_nm[joint] for joint in both)
        strongest = max((*self._windows, self._now), key=lambda each: self._excess(each, ceilings_nm))
        return self._lowered(limits, strongest, ceilings_nm)

    def _judge(self, window: _Window, ceiling: SavedCeiling) -> dict[str, float] | None:
        excess = self._excess(window, ceiling.joints_nm)
        if excess <= 1:
            self._clipped, self._lowered_from = None, 0.0
            return None
        if not self._clipped:  # one may be a stumble
            self._clipped = window
            return None
        milder = min(self._clipped, window, key=lambda each: self._excess(each, ceiling.joints_nm))
        self._clipped = None
        if self._lowered_from and excess > _UNMOVED * self._lowered_from:  # something that is not tuned makes the peak
            return None
        self._lowered_from = excess
        return self._lowered(ceiling.gains, milder, ceiling.joints_nm)

    def _sizes(self, parameters: Values) -> dict[str, float]:
        return {name: min(abs(parameters[in_bin(bin, name)]) for bin in self._bins) for name in self._gains}

    def _measure(self) -> None:
        row = self._watch.row
        for joint, (torque, ramp) in self._slots.items():
            if abs(row[torque]) > self._largest_nm[joint]:
                scale = row[self._level] * (1.0 if ramp is None else row[ramp])
                if scale >= _LEAST_SCALE:
                    self._largest_nm[joint] = abs(row[torque])
                    self._now.peaks_nm[joint] = abs(row[torque]) / scale

    def _end_window(self) -> None:
        if self._now.peaks_nm:
            self._windows.append(self._now)
            if self._watch.now_s >= self._start_s + _SHORTEST_WINDOW_S:
                self._ended = self._now
        self._now, self._start_s = _Window(self._now.sizes, {}), self._watch.now_s
        self._largest_nm = dict.fromkeys(self._largest_nm, 0.0)

    def _excess(self, window: _Window, ceilings_nm: Mapping[str, float], gain: str = "") -> float:
        """The peak over its ceiling, at the worst joint of one gain or of all."""
        joints = {joint for name in ([gain] if gain else self._gains) for joint in self._joints[name]}
        limited = joints & window.peaks_nm.keys() & ceilings_nm.keys()
        return max((_ratio(window.peaks_nm[joint], ceilings_nm[joint]) for joint in limited), default=0.0)

    def _lowered(self, limits: Values, window: _Window, ceilings_nm: Mapping[str, float]) -> dict[str, float]:
        lowered = dict(limits)
        for name, size in window.sizes.items():
            if (excess := self._excess(window, ceilings_nm, name)) > _HEADROOM:
                lowered[name] = min(size * _HEADROOM / excess, limits.get(name, math.inf))
        return lowered


def _joints_of(gain: str, joints: list[str]) -> list[str]:
    return [joint for joint in joints if joint_kind(joint) in re.split("[._]", gain)] or joints


def _ratio(peak_nm: float, ceiling_nm: float) -> float:
    return peak_nm / ceiling_nm if ceiling_nm else math.inf
