"""What a transmission needs besides the joint's torque. It only proposes, and the guard limits the sum."""

import math
from collections.abc import Mapping

from exo_runtime.contracts.samples import Samples
from exo_runtime.motors.cable import Drum, has_encoder
from exo_runtime.motors.joint import Joint
from exo_runtime.plausibility.monitor import PlausibilityMonitor
from exo_runtime.safety.guard import Guard, State


class LowLevel:
    def __init__(self, joints: Mapping[str, Joint], samples: Samples) -> None:
        self._drums = [
            (index, Drum(name, joint.cable, samples))
            for index, (name, joint) in enumerate(joints.items())
            if joint.cable and has_encoder(name, samples)
        ]
        self._added_nm = [0.0] * len(joints)

    def step(self, guard: Guard, monitor: PlausibilityMonitor) -> list[float]:
        """The torque to add at each joint. It goes by what the guard let through in the last tick."""
        for index, drum in self._drums:
            sent_nm = guard.sent_nm[index]
            if not (guard.enabled and drum.knows_drum):
                self._added_nm[index] = 0.0
                drum.rest()
            elif guard.state is State.FADING:
                self._added_nm[index] = drum.park_nm(sent_nm, guard.fade.release_in_s)
            elif not drum.knows_joint:
                self._added_nm[index] = drum.park_nm(sent_nm, math.inf)
            else:
                self._added_nm[index] = drum.follow_nm(sent_nm, monitor.withholds(index))
        return self._added_nm
