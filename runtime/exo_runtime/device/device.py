"""A whole device: its parts, and the settings of all that works with them."""

from dataclasses import dataclass, field

from exo_runtime.controllers.controller import ControllerSettings
from exo_runtime.controllers.level import Habituation
from exo_runtime.device.rig import Rig
from exo_runtime.hardware.parts import Parts
from exo_runtime.personalisation.settings import Personalisation
from exo_runtime.plausibility.settings import TrustSettings
from exo_runtime.safety.limits import GuardLimits

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Device(Parts):
    format: int  # the version of the file's format, which is 1
    controller: ControllerSettings  # the controller and its parameters
    guard: GuardLimits = field(default_factory=GuardLimits)  # time-outs, heat limits and the stop button
    trust: TrustSettings = field(default_factory=TrustSettings)  # the plausibility checks
    habituation: Habituation | None = None  # raises the assistance in steps, from the start of each run
    personalisation: Personalisation | None = None  # human-in-the-loop optimisation of the parameters
    rig: Rig = field(default_factory=Rig)  # the bench rig's tests and limits
