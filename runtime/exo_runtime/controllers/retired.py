"""What only the replay of an old log still needs. Never change it."""

from exo_runtime.contracts.rules import SECOND_RULES
from exo_runtime.controllers.controller import Context

_TELLING_NM_S, _LEAST_DELIVERED = 2.0, 0.3


class RetiredSensorCheck:
    """The ankle's own check of its torque sensor. `plausibility/motors.py` does that now."""

    def __init__(self, joint: str, context: Context) -> None:
        self._joint, self._rate_hz, self._in_force = joint, context.device.rate_hz, context.rules <= SECOND_RULES
        self.reset()

    def reset(self) -> None:
        self._sent_nm = self._measured_nm = 0.0

    def add(self, sent_nm: float, measured_nm: float) -> None:
        self._sent_nm += sent_nm
        self._measured_nm += measured_nm

    def judge(self) -> str:
        """What was wrong with the stride that has ended."""
        sent_nm, measured_nm = self._sent_nm, self._measured_nm
        self.reset()
        if self._in_force and sent_nm < -_TELLING_NM_S * self._rate_hz and not measured_nm / sent_nm > _LEAST_DELIVERED:
            share = f"{measured_nm / sent_nm:.0%} of the torque that was sent"
            return f"{self._joint}'s sensor shows {share}; check the cable, and the sensor's direction and scale"
        return ""
