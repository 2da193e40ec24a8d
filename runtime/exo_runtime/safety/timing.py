"""How soon a device's time-outs bring the torque to zero, and what export should say about them."""

from collections.abc import Iterable

from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.samples import FeedSpec
from exo_runtime.safety.limits import GuardLimits

BOUND_S = 0.25
_LATE_SAMPLE = 1.5  # periods
_WATCHDOG_S = 0.05  # to end a frozen loop, open the bus and release
_RESERVE_S = 0.04  # for late ticks, and for the release to reach the motor


def allowed_silence_s(limits: GuardLimits, spec: FeedSpec) -> float:
    """A sensor that is slow by design is silent only once a sample is clearly overdue."""
    return max(limits.sensor_silence_s, _LATE_SAMPLE * spec.period_s)


def times_left_s(limits: GuardLimits, feeds: Iterable[FeedSpec], errors_every_s: float) -> dict[Fault, float]:
    """For each fault, what is left of the bound once it has been noticed."""
    silence_s = max((allowed_silence_s(limits, spec) for spec in feeds), default=limits.sensor_silence_s)
    noticed_s = {
        Fault.MOTOR_SILENT: limits.motor_silence_s,
        Fault.DRIVER_ERROR: errors_every_s,
        Fault.SENSOR_SILENT: silence_s,
        Fault.SENSOR_FROZEN: silence_s,
        Fault.SENSOR_SATURATED: silence_s,
        Fault.WATCHDOG_LOST: limits.stall_s,
        Fault.NO_ESTIMATE: limits.stall_s,
        Fault.OPERATOR_LOST: limits.hold_s,
        Fault.LOG_LOST: limits.stall_s,
        # After these, nothing shows that a fade would reach the motors in time.
        Fault.BUS_ERROR: BOUND_S,
        Fault.LOOP_STALLED: BOUND_S,
        Fault.LOOP_OVERLOADED: BOUND_S,
    }
    return {fault: max(BOUND_S - _RESERVE_S - noticed_s.get(fault, 0.0), 0.0) for fault in Fault}


def timing_warnings(limits: GuardLimits, rate_hz: float, feeds: Iterable[FeedSpec]) -> list[str]:
    tick_s = 1 / rate_hz
    fade_s = limits.fade_s + tick_s
    times_s = {
        "a stop": (fade_s, "lower guard.fade_s"),
        "a silent motor": (limits.motor_silence_s + 2 * tick_s, "lower guard.motor_silence_s"),
        "a frozen loop": (limits.stall_s + _WATCHDOG_S, "lower guard.stall_s"),
        "a lost hold-to-run": (limits.hold_s + fade_s, "lower guard.hold_s or fade_s"),
    }
    for spec in feeds:
        silence_s = allowed_silence_s(limits, spec)
        if silence_s > limits.sensor_silence_s:
            times_s[f"the loss of {spec.name}"] = silence_s + fade_s, "make it sample faster, or lower guard.fade_s"
        else:
            times_s["a silent sensor"] = silence_s + fade_s, "lower guard.sensor_silence_s or fade_s"
    return [
        f"after {what} the torque can last {time_s * 1e3:.0f} ms, which is over {BOUND_S * 1e3:.0f} ms; {fix}"
        for what, (time_s, fix) in times_s.items()
        if round(time_s, 6) > BOUND_S
    ]
