"""Passes or fails the tests on a locked shaft."""

import math

from exo_rig.bench import describe, plots
from exo_rig.bench.analysis.dynamics import fit_dynamics
from exo_rig.bench.analysis.recording import BenchRecording
from exo_rig.bench.analysis.reversal import find_reversal
from exo_rig.bench.analysis.static import Static, blocks, fit_static, onset_s, stairs
from exo_rig.bench.analysis.steps import find_steps
from exo_rig.bench.results import Result
from exo_rig.bench.runs import BenchRun

TESTS = ("staircase", "steps", "chirp", "profile")
_FEWEST_SAMPLES = 20
_LEAST_CORRELATION = 0.5
_CALIBRATE = "`exoloop rig calibrate` can make up for it"


class Locked:
    """A reversed motor is failed for that, and then judged as if it were not, so that one fault is named once."""

    def __init__(self, run: BenchRun) -> None:
        self.run, self._rig, self._limit_nm = run, run.mounted.device.rig, run.mounted.joint.limit_nm
        self.tests = [name for name in TESTS if name in run.programme.parts]
        self.lag_s, self._sign = 0.0, 1.0
        self.stop = self._first_look()

    def _first_look(self) -> Result | None:
        """The reason that nothing can be judged, if there is one."""
        whole = self.run.recording()
        plot = (lambda: plots.plot_recording(whole)) if len(whole.sample_s) else None
        stop = Result("run", "The run", plot=plot)
        # The guard may have stopped the test for the very reversal, which is then the thing to name.
        if reversal := find_reversal(whole):
            stop.figures["reverses_above_nm"] = abs(reversal.sound_nm)
            stop.failures["reversal"] = reversal.warning
            sound = whole.keeping(~reversal.spoilt)
            lag_s, correlation = sound.alignment()
            stop.figures["gain"] = fit_static(sound.scaled(math.copysign(1, correlation)), blocks(sound), lag_s).gain
        if self.run.problem:
            stop.failures["fault"] = self.run.problem
        elif reversal:
            return stop
        elif whole.sample_period_s > self._rig.hold_s / 4 or any(
            len(self.run.recording(name).sample_s) < _FEWEST_SAMPLES for name in self.tests
        ):
            rate = f"the sensor gives only {1 / whole.sample_period_s:.0f} samples a second"
            stop.failures["sensor"] = f"{rate}; speed it up, or raise rig.hold_s to {5 * whole.sample_period_s:.1f}"
        else:
            self.lag_s, correlation = self.run.recording(*self.tests).alignment()
            self._sign = math.copysign(1.0, correlation)
            if abs(correlation) < _LEAST_CORRELATION:
                fix = "check the motor's power, the coupling, and the sensor's axis"
                stop.failures["response"] = f"the measured torque does not follow the command; {fix}"
        return stop if stop.failures else None

    def _recording(self, *parts: str, on_wire: bool = False) -> BenchRecording:
        return self.run.recording(*parts, on_wire=on_wire).scaled(self._sign)

    def static(self, on_wire: bool = False) -> Static:
        """Of the joint as calibrated, or with `on_wire` of the motor itself."""
        stepped = self._recording("staircase")
        delay_s = onset_s(stepped)
        # A calibration never turns no torque into some, so near zero the friction stays.
        labels = stairs(stepped, delay_s, 0.0 if on_wire else self.run.mounted.friction_nm)
        return fit_static(self._recording("staircase", on_wire=on_wire), labels, delay_s)

    def results(self) -> list[Result]:
        if self.stop:
            return [self.stop]
        judges = {"staircase": self._staircase, "steps": self._steps, "chirp": self._chirp, "profile": self._profile}
        results = [judges[name]() for name in self.tests]
        if self._sign < 0:
            fix = "correct the motor's direction or the sensor's, whichever turns against the joint"
            results[0].failures = {"sign": f"the measured torque has the wrong sign; {fix}", **results[0].failures}
            results[0].text += " From here on, plots and figures take the measured torque with its sign corrected."
        return results

    def _staircase(self) -> Result:
        static, rig, limit_nm = self.static(), self._rig, self._limit_nm
        result = describe.static_result("staircase", static, self._recording("staircase"))
        wrong = f"{abs(static.gain - 1) * 100:.0f} % too {'little' if static.gain < 1 else 'much'}"
        result.require("gain", f"that is {wrong}, and {_CALIBRATE}", 1 - rig.gain_error, 1 + rig.gain_error)
        result.figures["gain"] = self._sign * static.gain
        offset_nm = rig.offset_share * limit_nm
        result.require("offset_nm", "tare the sensor with no load on it", -offset_nm, offset_nm)
        result.require("linearity_nm", "look for what slips or binds", high=rig.linearity_share * limit_nm)
        result.require("hysteresis_nm", f"it is friction, and {_CALIBRATE}", high=rig.hysteresis_share * limit_nm)
        peak_nm = self.run.mounted.peak_nm
        result.require("saturation_nm", "check the supply and the drive's current limit, or calibrate", low=peak_nm)
        return result

    def _steps(self) -> Result:
        recording = self._recording("steps")
        steps = find_steps(recording)
        result = describe.steps_result(recording, steps)
        result.require("overshoot", "look for backlash or a soft coupling", high=self._rig.overshoot)
        result.require("settling_s", "look for ringing or creep", high=self._rig.settling_s)
        if not steps:
            result.failures["steps"] = "no step stands out of the sensor's noise; use a faster or finer sensor"
        return result

    def _chirp(self) -> Result:
        # Steps that came just before help to tell friction from lag.
        recording = self._recording("steps" if "steps" in self.tests else "chirp", "chirp", on_wire=True)
        static = self.static(on_wire=True) if "staircase" in self.tests else None
        dynamics = fit_dynamics(recording, self.lag_s, static, self.run.late_s)
        result = describe.dynamics_result("chirp", dynamics, self._recording("chirp").command_s[0])
        result.require("delay_s", "check the CAN adapter, and the sensor's latency_s", high=self._rig.delay_s)
        result.require("bandwidth_hz", "check the drive's current loop and the coupling", low=self._rig.bandwidth_hz)
        if result.figures["bandwidth_hz"] is None and self._rig.bandwidth_hz * recording.sample_period_s > 1:
            result.failures["bandwidth"] = "the sensor samples too slowly to test rig.bandwidth_hz; raise its rate"
        return result

    def _profile(self) -> Result:
        text = f"The torque is {self.run.programme.origin}, scaled down if it passed rig.peak_share of the limit."
        recording = self._recording("profile")
        result = describe.tracking_result("profile", recording, recording.mean_held_nm(recording.sample_s), text)
        for name, share in (("rms", self._rig.rms_error_share), ("peak", self._rig.peak_error_share)):
            advice = "the joint does not track its assistance"
            result.require(f"{name}_error_nm", advice, high=share * self._limit_nm, check="tracking")
        return result
