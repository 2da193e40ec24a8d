"""Plays a programme on a bench, keeps the raw data, and cuts it into recordings."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from exo_rig.bench.analysis.recording import BenchRecording, Series
from exo_rig.bench.benches import Bench, Setup
from exo_rig.bench.mounted import Mounted
from exo_rig.bench.player import CLOCK_SIGNAL
from exo_rig.bench.programme import Programme
from exo_runtime.contracts.storage import write_file
from exo_runtime.readers.log import Log

_PAUSE_S = 0.008  # beyond two periods
_DISTURBED_S = 0.025


@dataclass(frozen=True, eq=False)
class BenchRun:
    """All times are the log's. Torques are at the joint, in its sign."""

    mounted: Mounted
    programme: Programme
    log: Log
    sensor: str  # empty on a free shaft

    def __getitem__(self, what: str) -> Series:
        return self.log[f"{self.mounted.name}_{what}"]

    @property
    def problem(self) -> str:
        """Why the programme was not played to its end, if it was not."""
        if self.log.faults:
            return f"the guard stopped the test: {self.log.faults[0]['message']}"
        end_s = max(end_s for _, end_s in self.programme.parts.values())
        return "" if (self.log[CLOCK_SIGNAL] >= end_s - 1e-6).any() else "the test was stopped before its end"

    @property
    def command_nm(self) -> Series:
        """What went on the wire, after the guard and the calibration."""
        joint = self.mounted.joint
        return self["command_nm"] * joint.motor.direction * joint.gearing

    @property
    def measured_s(self) -> Series:
        """When the torque was as the sensor's latest sample says."""
        return self._heard_s - float(self.log.header["device"]["sensors"][self.sensor].get("latency_s", 0.0))

    @property
    def _heard_s(self) -> Series:
        later = self.log.signals[self.log.signals.index(f"{self.mounted.name}_torque_nm") :]
        return self.log[next(name for name in later if name.endswith("_heard_s"))]  # its feed's

    @property
    def late_s(self) -> Series:
        """The `measured_s` of samples that came while the loop watched the clock for its tick, and got its time."""
        return self.measured_s.compress(self._heard_s == self.log["time_s"])

    def recording(self, *parts: str, on_wire: bool = False) -> BenchRecording:
        """From the first of these parts to the last, or else the whole run. The command is as wanted, or `on_wire`."""
        time_s = self.log["time_s"]
        sample_s, rows = np.unique(self.measured_s, return_index=True)
        sample_s, measured_nm = sample_s[np.isfinite(sample_s)], self["torque_nm"][rows][np.isfinite(sample_s)]
        calm = np.isfinite(measured_nm) & ~_after_pause(time_s, sample_s) & ~_after_pause(sample_s, sample_s)
        whole = BenchRecording(
            time_s, self.command_nm if on_wire else self["wanted_nm"], sample_s[calm], measured_nm[calm]
        )
        if not parts:
            return whole
        start_s, end_s = self.programme.parts[parts[0]][0], self.programme.parts[parts[-1]][1]
        clock_s = self.log[CLOCK_SIGNAL]
        return whole.between(*(time_s[np.argmax(clock_s >= at_s - 1e-6)] for at_s in (start_s, end_s)))

    def write_csv(self, path: Path) -> None:
        columns = {"time_s": self.log["time_s"], "wanted_nm": self["wanted_nm"], "command_nm": self.command_nm}
        if self.sensor:
            columns |= {"measured_nm": self["torque_nm"], "measured_s": self.measured_s}
        columns |= {name: self[name] for name in ("reported_nm", "angle_rad", "velocity_rad_s")}
        rows, text = np.column_stack([*columns.values(), self.log[CLOCK_SIGNAL]]), io.StringIO()
        np.savetxt(text, np.where(np.isfinite(rows), rows, np.nan), "%.6f", ",")
        write_file(path, ",".join([*columns, CLOCK_SIGNAL]) + "\n" + text.getvalue().replace("nan", ""))


def _after_pause(events_s: Series, at_s: Series) -> NDArray[np.bool_]:
    """Samples just after the computer was held up have the wrong times, and would be blamed on the motor."""
    gaps_s = np.diff(events_s)
    if not len(gaps_s):
        return np.zeros(len(at_s), bool)
    resumed_s = np.r_[-np.inf, events_s[1:][gaps_s > 2 * np.median(gaps_s) + _PAUSE_S]]
    return np.asarray(at_s - resumed_s[np.searchsorted(resumed_s, at_s, "right") - 1] < _DISTURBED_S)


def play(bench: Bench, mounted: Mounted, programme: Programme, setup: Setup, stem: Path) -> BenchRun:
    """Writes `stem` with .mcap, with .csv, and with .bundle, which `exoloop replay` needs."""
    sensors = {} if setup == "free" else bench.sensors(mounted)
    folder = stem.with_suffix(".bundle")
    bundle = mounted.write_bundle(folder, programme.controller, sensors, bench.GUARD, bare=setup == "free")
    run = BenchRun(mounted, programme, bench.run(bundle, setup, stem.with_suffix(".mcap")), next(iter(sensors), ""))
    run.write_csv(stem.with_suffix(".csv"))
    return run
