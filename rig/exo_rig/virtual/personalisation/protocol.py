"""Takes virtual wearers through a device's personalisation, with the tuner that a real run uses."""

import contextlib
import itertools
import math
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from exo_firmware import build_firmware
from exo_rig.virtual.personalisation import walks
from exo_rig.virtual.personalisation.exoskeleton import IdealExoskeleton, ideal_model
from exo_rig.virtual.personalisation.wearer import VirtualWearer
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.device import Device
from exo_runtime.errors import CheckError
from exo_runtime.firmware import Firmware
from exo_runtime.personalisation.fit import known_gains
from exo_runtime.personalisation.measures import Measure
from exo_runtime.personalisation.profile import Profile
from exo_runtime.personalisation.search import Search, new_profile
from exo_runtime.personalisation.settings import NAME, Personalisation, Tuned
from exo_runtime.personalisation.tuner import Tuner
from exo_runtime.personalisation.watch import Watch
from exo_runtime.pipeline.pipeline import firmware_blocks

SLADE_TREADMILL = Personalisation(
    effort="ranker",
    parameters=(Tuned(name="peak_nm_kg", sigma=0.1), *(Tuned(name=name) for name in ("peak_phase", "rise", "fall"))),
    laws_per_generation=8,
    generations=8,
    law_s=30.0,
    sort_by="peak_nm_kg",
    bins=("normal",),
)
_TREADMILL_M_S, _TREADMILL_S = 1.25, 1000.0  # between rests, which bounds the memory that a bout takes
_ANY_MASS_KG = 70.0
_FELT = 0.002  # of the net cost: two parameter sets that differ by less feel the same
_LONGEST_IDLE_S = 7200.0  # of walking in which no parameter set is scored
_FEELING_STRIDES = 3  # after a change, by when both legs have had a whole stride of the new set


@dataclass
class Complaint:
    """The peak torque of a parameter set that a wearer rejected, and that of its replacement."""

    rejected_nm: float
    gentler_nm: float = math.nan
    highest_after_nm: float = math.nan  # in all the rest of the walk


class _Link:
    """Stands for the loop, whose commands are obeyed and come back as events, and for what the wearer says."""

    def __init__(self, wearer: VirtualWearer, slips: float, seed: int, tolerance_nm: float) -> None:
        self._wearer, self._slips, self._rng = wearer, slips, np.random.default_rng([seed, 5])
        self._before = 0.0  # what the previous parameter set saved
        self.events: deque[dict[str, Any]] = deque()
        self.message = ""
        self.complaints: list[Complaint] = []
        self._tolerance_nm, self._strides, self._paused = tolerance_nm, 0, False
        self._unheeded: Complaint | None = None  # until the search has changed the parameters

    def end_stride(self) -> None:
        """They reject what is too strong, and go on once they can bear the gentler parameters."""
        self._strides += 1
        for complaint in self.complaints:
            complaint.highest_after_nm = float(np.fmax(complaint.highest_after_nm, self._wearer.peak_nm))
        if self._strides < _FEELING_STRIDES or not (peak_nm := self._wearer.peak_nm):
            return
        if self._paused and self.complaints:
            self.complaints[-1].gentler_nm = peak_nm
        if peak_nm > self._tolerance_nm:
            self._unheeded = Complaint(peak_nm)
            self._reject()
        elif self._paused:
            self.events.append({"event": "order", "do": "continue"})

    def _reject(self) -> None:
        pipeline, rejection = self._wearer.exoskeleton.pipeline, {"event": "order", "do": "reject"}
        if lowering := pipeline.ceiling.called_for_by(rejection):
            pipeline.obey(lowering)
        self.events += [rejection, *pipeline.ceiling.notes]
        pipeline.ceiling.notes.clear()

    def command(self, command: Mapping[str, Any]) -> None:
        self._wearer.exoskeleton.pipeline.obey(command)
        self._before, self._strides = self._wearer.physiology.saving, 0
        if self._unheeded:
            self.complaints.append(self._unheeded)
            self._unheeded = None
        self.events.append({**command, "event": "order", "by": NAME})

    def note(self, about: str, **facts: Any) -> None:
        self.message, self._paused = facts["message"], facts["paused"]
        if facts["wants_answer"]:
            gain = (self._wearer.physiology.saving - self._before) * (-1 if self._rng.random() < self._slips else 1)
            self.events.append(
                {"event": "order", "do": "same" if abs(gain) < _FELT else "better" if gain > 0 else "worse"}
            )


@dataclass(frozen=True)
class Lab:
    """A device, ready for virtual wearers."""

    device: Device
    firmware: Firmware
    blank: Profile  # before any parameter set
    parameters: Mapping[str, float]  # all of the controller's
    treadmill_m_s: float | None  # None for daily walking
    noise: float
    link: float

    def search(self, seed: int, **changes: Any) -> Search:
        settings = replace(self.blank.settings, seed=seed, **changes)
        return Search(replace(self.blank, settings=settings), self._spare().pipeline.controller.change)

    def wearer(self, seed: int) -> VirtualWearer:
        return VirtualWearer(self.device, self.firmware, seed, self.noise, self.link)

    def bouts(self, seed: int, median_s: float = walks.DAILY_BOUT_S) -> Iterator[walks.Bout]:
        if self.treadmill_m_s:
            return itertools.repeat(walks.steady(self.treadmill_m_s, _TREADMILL_S))
        return walks.daily(np.random.default_rng([seed, 3]), median_s)

    def personalise(
        self,
        wearer: VirtualWearer,
        search: Search,
        measure: Measure,
        bouts: Iterable[walks.Bout],
        most_s: float,
        slips: float = 0.0,
        tolerance_nm: float = math.inf,
    ) -> tuple[Profile, list[float], list[Complaint]]:
        """Until the search is done, or the wearer has walked for `most_s`. Also gives each set's true saving.

        `slips` is the fraction of comparisons that they answer wrongly. They reject a peak over `tolerance_nm`.
        """
        person, link = wearer.person, _Link(wearer, slips, search.settings.seed or 0, tolerance_nm)
        watch = Watch(list(wearer.exoskeleton.samples.slots), search.settings, person.mass_kg)
        saved_s = [0.0]
        savings: list[float] = []

        def save(profile: Profile) -> None:
            saved_s.append(wearer.walked_s)
            savings.extend([wearer.physiology.saving] * (len(profile.laws) - len(savings)))

        tuner = Tuner(
            search, measure, watch, self.parameters, link, save, known_gains(self.device.controller, person.mass_kg)
        )

        def observe(row: list[float]) -> None:
            while link.events:
                tuner.event(link.events.popleft())
            tuner.tick(row)

        for _ in (stride for bout in bouts for stride in wearer.walk(bout, observe)):
            if tuner.finished or wearer.walked_s >= most_s:
                break
            if not search.fits and search.profile.state == "searching":  # it waits for a higher ceiling, for ever
                break
            link.end_stride()
            if wearer.walked_s - saved_s[-1] > _LONGEST_IDLE_S:
                raise CheckError(
                    f"no parameter set was scored in {_LONGEST_IDLE_S / 3600:g} h of walking; {link.message}"
                )
        profile = replace(search.profile, mass_kg=person.mass_kg, height_m=person.height_m, simulated=True)
        return profile, savings, link.complaints

    def _spare(self) -> IdealExoskeleton:
        return IdealExoskeleton(self.device, self.firmware, _ANY_MASS_KG)


@contextlib.contextmanager
def open_lab(device: Device, rate_hz: float, noise: float = 1.0, link: float = 1.0) -> Iterator[Lab]:
    """With speed bins the wearers walk as in daily life. Otherwise it is a treadmill, whose speed has been entered."""
    settings, controller, speed_m_s = device.personalisation, device.controller, None
    assert settings
    if not settings.bin_edges_m_s:
        speed_m_s = _TREADMILL_M_S
        if isinstance(controller, GaitBased):
            speed_m_s = controller.gait.speed_m_s or speed_m_s
            controller = replace(controller, gait=replace(controller.gait, speed_m_s=speed_m_s))
    device = replace(device, rate_hz=rate_hz, controller=controller)
    with tempfile.TemporaryDirectory() as scratch:
        build_firmware(Path(scratch), firmware_blocks(device, ideal_model(device)))
        firmware = Firmware(Path(scratch))
        built = IdealExoskeleton(device, firmware, _ANY_MASS_KG).pipeline.controller
        parameters = {name: each.value for name, each in built.parameters.items()}
        yield Lab(device, firmware, new_profile(device.name, settings, built), parameters, speed_m_s, noise, link)
