"""The wearer's own limit on each joint's torque, which "too strong" sets from the peak that was really sent.

A rejection only calls for a `ceiling` command. That is logged with its numbers, so any log replays as it ran.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from exo_runtime.contracts.signals import JOINTS, SIDES
from exo_runtime.errors import InputError, suggest
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.hardware.parts import Parts
from exo_runtime.personalisation.ceilings import CEILING, describe_ceilings, joint_kind
from exo_runtime.pipeline.commands import Command

# Of the rejected peak. Strides differ by a few percent, so this is under 90 % of whichever one the wearer meant.
_KEPT_FRACTION = 0.85
_FELT_FRACTION = 0.02  # of a joint's limit; less is lost in the motor's own friction
_MOVING_RAD_S = 0.5
_SPAN_S = 0.05
_USUAL_STRIDE_S, _SHORTEST_STRIDE_S, _LONGEST_STRIDE_S = 1.5, 0.8, 3.2
_KEPT_SPANS = 110  # the longest stride, and the 2 s by which a command from the live view may be late
_NO_TORQUE = "almost no torque has been sent in this run, so that rejection sets no ceiling"


class _Span(NamedTuple):
    start_s: float
    stride_s: float
    assisted: bool  # a joint had torque while it moved, so the wearer was not just standing
    peaks_nm: list[float]


class Ceiling:
    def __init__(self, hardware: Hardware[Parts]) -> None:
        """The samples must hold the filtered velocities, and any gait signals of the controller."""
        joints, samples = hardware.device.joints, hardware.samples
        self._names, self._values = list(joints), samples.values
        self._felt_nm = [_FELT_FRACTION * joint.limit_nm for joint in joints.values()]
        self._moving_rad_s = [_MOVING_RAD_S if name.endswith(JOINTS) else 0.0 for name in joints]  # a desk has no gait
        self._velocity_slots = [samples.slot(f"{name}_velocity_filt_rad_s") for name in joints]
        self._stride_slots = [
            samples.slots[name] for side in SIDES if (name := f"{side}_gait_stride_s") in samples.slots
        ]
        self._start_s, self._peaks_nm = 0.0, [0.0] * len(joints)
        self._recent: deque[_Span] = deque(maxlen=_KEPT_SPANS)
        self._last_bout: list[_Span] = []  # what was recent when the wearer was last assisted
        self._ceilings_nm: dict[str, float] = {}
        self.notes: list[dict[str, Any]] = []  # events, for the loop to log

    def limit(self, wanted_nm: Sequence[float]) -> Sequence[float]:
        if not self._ceilings_nm:
            return wanted_nm
        limited_nm = list(wanted_nm)
        for index, name in enumerate(self._names):
            ceiling_nm = self._ceilings_nm.get(name, math.inf)
            if ceiling_nm < abs(wanted_nm[index]) < math.inf:  # what is not finite must reach the guard, as a fault
                limited_nm[index] = math.copysign(ceiling_nm, wanted_nm[index])
        return limited_nm

    def record(self, sent_nm: Sequence[float], now_s: float) -> None:
        """Call on every tick."""
        if now_s - self._start_s >= _SPAN_S:
            self._end_span(now_s)
        peaks_nm = self._peaks_nm
        for index, torque_nm in enumerate(sent_nm):
            if abs(torque_nm) > peaks_nm[index]:
                peaks_nm[index] = abs(torque_nm)

    def obey(self, command: Command) -> None:
        """A `ceiling` command replaces every joint's. It has one `value` for all, or else `joints`."""
        ceilings_nm: dict[str, float] = dict(command.get("joints", {}))
        if "value" in command:
            ceilings_nm = dict.fromkeys(self._names, float(command["value"]))
        for name in ceilings_nm:
            if name not in self._names:
                raise InputError(f"there is no joint {name!r} to give a ceiling; {suggest(name, self._names)}")
        self._ceilings_nm = ceilings_nm
        message = "the torque has no ceiling"
        if ceilings_nm:
            message = f"the torque stays within {describe_ceilings(ceilings_nm)}; `ceiling off` lifts that"
        self._note(message, joints_nm=dict(ceilings_nm))

    def called_for_by(self, command: Command) -> Command | None:
        """The `ceiling` command that must follow this one, if any. It never raises a ceiling."""
        if command["do"] != "reject" or command.get("reason", "too strong") != "too strong":
            return None
        self._end_span(self._start_s)
        rejected_nm = self._rejected_nm(math.inf)
        if not rejected_nm:
            self._note(_NO_TORQUE)
            return None
        # While the command was on its way, the torque may have gone on ramping in.
        seen_nm = self._rejected_nm(command.get("seen_s", math.inf)) or rejected_nm
        ceilings_nm = {}
        for name in self._names:
            ceiling_nm = round(_KEPT_FRACTION * min(rejected_nm[name], seen_nm[name]), 3)
            ceilings_nm[name] = min(ceiling_nm, self._ceilings_nm.get(name, math.inf))
        return {"do": "ceiling", "joints": ceilings_nm, "by": "the rejection"}

    def _note(self, message: str, **facts: Any) -> None:
        self.notes.append({"event": "note", "about": CEILING, "message": f"{CEILING}: {message}", **facts})

    def _end_span(self, now_s: float) -> None:
        span = _Span(self._start_s, self._stride_s(), self._is_assisting(), self._peaks_nm)
        self._recent.append(span)
        if span.assisted:
            self._last_bout = list(self._recent)
        self._start_s, self._peaks_nm = now_s, [0.0] * len(self._names)

    def _stride_s(self) -> float:
        for slot in self._stride_slots:
            if _SHORTEST_STRIDE_S <= self._values[slot] <= _LONGEST_STRIDE_S:
                return self._values[slot]
        return _USUAL_STRIDE_S

    def _is_assisting(self) -> bool:
        for index, slot in enumerate(self._velocity_slots):
            if self._peaks_nm[index] >= self._felt_nm[index] and abs(self._values[slot]) >= self._moving_rad_s[index]:
                return True
        return False

    def _rejected_nm(self, until_s: float) -> dict[str, float]:
        """Each joint's peak in the latest stride, or in the last that was assisted. Empty if there was no torque."""
        latest = _last_stride(span for span in self._recent if span.start_s <= until_s)
        bout = [span for span in self._last_bout if span.start_s <= until_s]
        while bout and not bout[-1].assisted:
            bout.pop()
        by_kind: dict[str, float] = {}  # both legs get one ceiling, or the assistance would limp
        for span in (*latest, *_last_stride(bout)):
            for name, peak_nm, felt_nm in zip(self._names, span.peaks_nm, self._felt_nm, strict=True):
                if peak_nm >= felt_nm:
                    by_kind[joint_kind(name)] = max(peak_nm, by_kind.get(joint_kind(name), 0.0))
        if not by_kind:
            return {}
        # A joint that was idle is not what was rejected, but it must not take the place of the one that was.
        return {name: by_kind.get(joint_kind(name), max(by_kind.values())) for name in self._names}


def _last_stride(spans: Iterable[_Span]) -> list[_Span]:
    spans = list(spans)
    return [span for span in spans if span.start_s > spans[-1].start_s - spans[-1].stride_s]
