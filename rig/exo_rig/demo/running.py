"""The demo's runs on the virtual clock, by which it judges the torque. No load on this computer can change them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from exo_rig.demo.delivery import Series
from exo_rig.reports.page import PageSection
from exo_rig.virtual import Scene
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.clock.recorders import FileRecorder
from exo_rig.virtual.clock.run import VirtualRun
from exo_rig.virtual.wearer import Wearer
from exo_runtime.command import progress
from exo_runtime.device.bundle import Bundle
from exo_runtime.errors import CheckError
from exo_runtime.loop.options import RunOptions
from exo_runtime.readers.log import Log, read_log

Judged = tuple[list[PageSection], dict[str, Any]]
Judge = Callable[[Log, Mapping[str, Series]], Judged]
_MOST_CODEC_ERROR_NM = 0.05  # at the joint; they round alike, so a sound pair differs by nothing


class JudgedRun(NamedTuple):
    log: Log
    sections: list[PageSection]
    figures: dict[str, Any]


def judge_run(bundle: Bundle, scene: Scene, seconds: float, path: Path, judge: Judge) -> JudgedRun:
    progress(f"== running for {seconds:.0f} s on the virtual clock")
    host = VirtualHost(bundle.device, scene, FileRecorder())
    summary = VirtualRun(bundle, RunOptions(arm=True, seconds=seconds, log=path), host).finish()
    log, trace = read_log(summary.log), host.clock.trace()
    try:
        sections, figures = judge(log, trace)
    except CheckError as error:
        sections, figures = [PageSection("Torque", str(error), passed=False)], {}
    holding = [name for name, joint in host.world.joints.items() if joint.holds_torque]
    released = "At the end of the run, every motor must confirm its release and give no torque."
    sections.append(PageSection("Release", released, passed=not (holding or summary.unreleased)))
    sections.append(_codec_section(bundle, scene, seconds, host.world.wearer, trace))
    return JudgedRun(log, sections, {**figures, "faults": summary.faults})


def _codec_section(
    bundle: Bundle, scene: Scene, seconds: float, wearer: Wearer, trace: Mapping[str, Series]
) -> PageSection:
    host = VirtualHost(bundle.device, scene, wearer=wearer, generated_codecs=False)
    VirtualRun(bundle, RunOptions(arm=True, seconds=seconds), host).finish()
    again = host.clock.trace()
    rows = min(len(again["time_s"]), len(trace["time_s"]))
    names = [f"{joint}_commanded_nm" for joint in bundle.device.joints]
    worst_nm = max(float(np.abs(again[name][:rows] - trace[name][:rows]).max()) for name in names)
    text = (
        "Generated C encodes the frames in normal running, and Python encodes the rest. With Python encoding all "
        f"of them, the motors' commands differ by {worst_nm:g} Nm, and may differ by {_MOST_CODEC_ERROR_NM} Nm."
    )
    return PageSection("Generated and Python codecs", text, passed=worst_nm <= _MOST_CODEC_ERROR_NM)
