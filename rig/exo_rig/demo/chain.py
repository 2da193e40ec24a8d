"""Data, training, export, a run on the virtual exoskeleton, replay and the rig, ending in one report."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exo_export import export_bundle
from exo_rig.bench import VirtualBench, check_rig
from exo_rig.demo import summary, terrain
from exo_rig.demo.delivery import delivery_sections
from exo_rig.demo.estimates import live_section, scores_section
from exo_rig.demo.gait import Series, gait_scene, gait_sections
from exo_rig.demo.running import Judge, Judged, judge_run
from exo_rig.demo.timing import check_timing
from exo_rig.reports.page import PageSection, Step, verdict, write_page
from exo_rig.reports.run import overview_section
from exo_rig.runs.replay import compare_replay
from exo_rig.synthetic import write_data_set
from exo_rig.synthetic.circuits import SENSORS, write_circuits
from exo_rig.virtual import Scene
from exo_rig.virtual.world import STAND_S
from exo_runtime.command import progress
from exo_runtime.contracts.gait_model import GaitModel
from exo_runtime.contracts.model import Model
from exo_runtime.contracts.storage import check_replaceable, to_json, write_file
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.bundle import load_bundle
from exo_runtime.device.device import Device
from exo_runtime.device.files import parse_device, preset_text
from exo_runtime.errors import InputError
from exo_runtime.readers.log import Log
from exo_training import GaitSettings, TrainingSettings, evaluate, evaluate_gait, train_gait, train_moments
from exo_training.data import DataSet, read_data_set

RESULTS = "demo.json"
REPORT = "report.html"
TRAINING_STEPS = 500
RUN_S = 15.0
_REAL_TIME_S = 12.0  # every preset has given torque by then


@dataclass
class Demo:
    preset: str
    out: Path
    data: Path | None = None
    steps: int = TRAINING_STEPS
    run_s: float | None = None
    sections: list[PageSection] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)
    chain: list[Step] = field(default_factory=list)

    def run(self) -> dict[str, Any]:
        began_s = time.monotonic()
        device = parse_device(preset_text(self.preset), self.preset)
        by_network = isinstance(device.controller, GaitBased) and device.controller.gait.events == "network"
        if self.data and not (device.controller.NEEDS_MODEL or by_network):
            raise InputError(
                f"the {self.preset} preset uses no neural network, so there is nothing to train on {self.data}; "
                "leave out --data"
            )
        data = read_data_set(self.data) if self.data else None
        check_replaceable(self.out, RESULTS)
        write_file(self.out / RESULTS, to_json({"passed": False}))
        (self.out / REPORT).unlink(missing_ok=True)  # an earlier pass must not stand for this run

        if by_network or device.controller.NEEDS_MODEL:
            data = data or self._synthesise(write_circuits if by_network else write_data_set)
        if data:
            self._done("Data", summary.about_data(data, _newcomer(data)), summary.data_kind(data))
        if by_network and data:
            self._cross_terrain(data)
        else:
            model = self._train(data) if data else None
            self._export(model)
            self._wear(device, model, _wearer(data) if data else None)
        self._bench()
        self._time()

        passed = bool(verdict(self.sections))
        write_page(self.out / REPORT, f"exoloop demo: {self.preset}", _introduction(data), self.sections, self.chain)
        checks = {section.title: section.passed for section in self.sections if section.passed is not None}
        results = {"passed": passed, "report": self.out / REPORT, "checks": checks, **self.results}
        results["inconclusive"] = {section.title: section.text for section in self.sections if section.inconclusive}
        results["seconds"] = round(time.monotonic() - began_s, 1)
        write_file(self.out / RESULTS, to_json(results))
        return results

    def _done(self, name: str, result: str, basis: str = "") -> None:
        """A step ends. The sections since the last one are its own."""
        self.chain.append(Step(name, result, basis, self.sections[sum(len(step.sections) for step in self.chain) :]))

    def _synthesise(self, write: Callable[[Path], object]) -> DataSet:
        progress("== synthesising a data set")
        write(self.out / "data")
        return read_data_set(self.out / "data")

    def _train(self, data: DataSet) -> Model:
        newcomer = _newcomer(data)
        progress("== training")
        settings = TrainingSettings(steps=self.steps, excluded_subjects=[newcomer])
        model = train_moments(data.folder, self.out / "model", settings)
        scored = evaluate(model, data, [newcomer])
        self.sections.append(scores_section(model, scored, newcomer))
        self.results["scores"] = scored["scores"]
        self._done("Training", summary.about_moments(scored["scores"], newcomer), summary.data_kind(data))
        return model

    def _cross_terrain(self, data: DataSet) -> None:
        newcomer = _newcomer(data)
        progress("== training")
        settings = GaitSettings(inputs=SENSORS, steps=self.steps, excluded_subjects=[newcomer])
        model = train_gait(data.folder, self.out / "model", settings)
        scored = evaluate_gait(model, data, [newcomer])
        self.sections.append(terrain.network_section(model, scored, newcomer))
        self.results["scores"] = scored["scores"]
        self._done("Training", summary.about_gait(scored["scores"], newcomer), summary.data_kind(data))
        self._export(model)
        trial, seconds = terrain.circuit_of(data, newcomer)
        mass_kg = data.subjects[newcomer].mass_kg

        def judge(log: Log, trace: Mapping[str, Series]) -> Judged:
            section, figures = terrain.circuit_section(log, trace, model, trial, mass_kg)
            return [section], {"circuit": figures}

        log = self._run(Scene(wearer=str(trial.folder)), STAND_S + seconds - 0.5, judge)
        rest, self.results["rest"] = terrain.rest_section(load_bundle(self.out / "bundle"))
        self.sections.append(rest)
        self._replay(log)

    def _export(self, model: Model | GaitModel | None) -> None:
        progress("== exporting")
        write_file(self.out / "device.toml", preset_text(self.preset))
        exported = export_bundle(self.out / "device.toml", [self.out / "model"] * bool(model), self.out / "bundle")
        rows = [(f"CAN bus {name}, worst case", f"{load:.0%} full") for name, load in exported.bus_loads.items()]
        rows += [
            (f"Largest difference of the {name} engine from PyTorch", f"{error:.1e} Nm/kg")
            for name, error in exported.errors_nm_kg.items()
        ]
        rows.append(("Generated library and weights", f"{exported.firmware.flash_bytes:,} bytes"))
        self.sections.append(PageSection("The bundle", table=[("What", "Found"), *rows]))
        self._done("Export", summary.about_export(exported.errors_nm_kg), "test vectors")

    def _run(self, scene: Scene, seconds: float, judge: Judge) -> Log:
        self._scene, self._seconds = scene, self.run_s or seconds
        run = judge_run(load_bundle(self.out / "bundle"), scene, self._seconds, self.out / "run.mcap", judge)
        self.sections += run.sections
        self.results |= run.figures
        return run.log

    def _wear(self, device: Device, model: Model | None, trial: Path | None) -> None:
        by_gait = isinstance(device.controller, GaitBased)

        def judge(log: Log, trace: Mapping[str, Series]) -> Judged:
            sections, figures = gait_sections(log, trace) if by_gait else delivery_sections(log, trace, model)
            if model:
                live, figures["live_scores"] = live_section(log, trace, model)
                sections.insert(0, live)
            return sections, figures

        scene, seconds = gait_scene(device) if by_gait else (Scene(wearer=str(trial or "")), RUN_S)
        self._replay(self._run(scene, seconds, judge))

    def _replay(self, log: Log) -> None:
        self.sections += [overview_section(log)]
        self._done("Run", summary.about_run(log), "virtual exoskeleton")
        again = compare_replay(log)
        worst_nm = max(max(joint["max_nm"], joint["command_max_nm"]) for joint in again.joints.values())
        text = f"From the log's inputs, {again.ticks} ticks were computed again; the torques differ by {worst_nm:g} Nm."
        self.sections.append(PageSection("Replay", text, passed=again.identical))
        self._done("Replay", summary.about_replay(worst_nm, again.identical), "virtual exoskeleton")

    def _bench(self) -> None:
        progress("== checking a motor on the virtual rig")
        checked = check_rig(load_bundle(self.out / "bundle"), self.out / "rig", VirtualBench(virtual_clock=True))
        self.sections += checked.sections
        self.results["rig"] = checked.figures
        self._done("Bench rig", summary.about_rig(checked.figures), "virtual motor")

    def _time(self) -> None:
        bundle, seconds = load_bundle(self.out / "bundle"), min(self._seconds, _REAL_TIME_S)
        sections, self.results["loop"] = check_timing(bundle, self._scene, seconds, self.out / "timing.mcap")
        self.sections += sections
        self._done("Timing", sections[0].text, "this computer, virtual exoskeleton")


def _newcomer(data: DataSet) -> str:
    """The subject who is kept out of training."""
    if len(data.subjects) < 3:
        raise InputError(f"{data.folder} needs three subjects or more: to train on, to validate and to test")
    return list(data.subjects)[-1]


def _wearer(data: DataSet) -> Path:
    """A trial of the subject who was kept out of training; walking, if there is any."""
    trials = data.trials_of([_newcomer(data)])
    walks = [trial for trial in trials if "walk" in trial.task]
    return (walks[len(walks) // 2] if walks else trials[0]).folder


def _introduction(data: DataSet | None) -> str:
    hardware = "All hardware here is virtual: nothing in this report ran on a real motor or a person."
    if data is None:
        return hardware
    if summary.data_kind(data) == summary.SYNTHETIC:
        return f"The data is synthetic, from a planar body model, so its scores say nothing of people. {hardware}"
    return f"The data is the recordings in {data.name}. {hardware}"
