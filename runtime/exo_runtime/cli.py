"""The `exoloop` command. It gathers every package's commands and imports only the one that is called."""

import argparse
import contextlib
import importlib
import importlib.util
import io
import os
import sys
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from exo_runtime import __version__
from exo_runtime.command import Outcome
from exo_runtime.contracts.storage import to_json
from exo_runtime.errors import CheckError, InputError, suggest


class Entry(NamedTuple):
    module: str
    extra: str  # the install extra that it needs
    summary: str


# fmt: off
GROUPS = {
  "First steps": {
    "demo": Entry("exo_rig.commands.demo", "rig", "Run the whole chain and write a report"),
    "init": Entry("exo_runtime.commands.init", "", "Write a device file to edit"),
    "export": Entry("exo_export.commands.export", "export", "Build the bundle that a device runs"),
    "sim": Entry("exo_rig.commands.sim", "rig", "Run against the virtual exoskeleton"),
    "report": Entry("exo_rig.commands.report", "logs", "Plot a log"),
  },
  "Prepare data": {
    "data check": Entry("exo_training.commands.data_check", "train", "Summarise a data set and flag suspect data"),
    "data convert": Entry("exo_training.commands.data_convert", "train", "Make a data set from other formats"),
    "data mapping": Entry("exo_training.commands.data_mapping", "train", "Print a mapping of columns, to edit"),
    "data from-mocap": Entry("exo_rig.commands.from_mocap", "mocap", "Make a data set from motion capture"),
    "data synthesise": Entry("exo_rig.commands.synthesise", "rig", "Write a synthetic data set"),
    "data from-log": Entry("exo_rig.commands.from_log", "rig", "Turn a log into a data set trial"),
  },
  "Train and score models": {
    "train moments": Entry("exo_training.commands.train_moments", "train", "Train the joint-moment network"),
    "train gait": Entry("exo_training.commands.train_gait", "train", "Train the network for gait phase and mode"),
    "train familiarity": Entry("exo_training.commands.train_familiarity", "train", "Fit the out-of-distribution check"),
    "train features": Entry("exo_training.commands.train_features", "train", "Train a model on window features"),
    "import-model": Entry("exo_training.commands.import_model", "train", "Read a published checkpoint"),
    "evaluate": Entry("exo_training.commands.evaluate", "train", "Score a model on a data set"),
    "predict": Entry("exo_export.commands.predict", "export", "Write a model's estimates for one trial"),
    "gait score": Entry("exo_rig.commands.gait_score", "rig", "Score gait events and phase on recordings"),
    "study": Entry("exo_training.commands.study", "study", "Run one of the papers' studies"),
  },
  "Put it on a device": {
    "flash": Entry("exo_export.commands.flash", "export", "Install the runtime and a bundle on a Pi over SSH"),
    "rollback": Entry("exo_export.commands.rollback", "export", "Go back to the release before the last flash"),
    "binary": Entry("exo_export.commands.binary", "export", "Build the runtime as one executable file"),
    "flash-jetson": Entry("exo_export.commands.flash_jetson", "export", "Install the model server over SSH"),
    "serve": Entry("exo_runtime.commands.serve", "onnx", "Serve a bundle's network over TCP"),
    "flash-mcu": Entry("exo_export.commands.flash_mcu", "export", "Load the Cortex-M4 image through a GDB server"),
    "firmware": Entry("exo_export.commands.firmware", "export", "Generate and compile a device's C by itself"),
    "export-onnx": Entry("exo_export.commands.export_onnx", "export", "Write a model's ONNX graphs by themselves"),
    "self-test": Entry("exo_runtime.commands.self_test", "", "Check a bundle on this computer, opening no bus"),
  },
  "Run a device": {
    "doctor": Entry("exo_runtime.commands.doctor", "", "Find what is on the bus, without enabling a motor"),
    "calibrate": Entry("exo_runtime.commands.calibrate", "", "Standing calibration: zero angles, IMU mounting"),
    "run": Entry("exo_runtime.commands.run", "", "Run the control loop; no torque without --arm"),
    "tell": Entry("exo_runtime.commands.tell", "", "Stop, arm or adjust a run from another terminal"),
    "release": Entry("exo_runtime.commands.release", "", "Switch off the torque of every motor"),
    "replay": Entry("exo_rig.commands.replay", "logs", "Compute a log's torques again and compare"),
    "virtual": Entry("exo_rig.commands.virtual", "rig", "Start the virtual exoskeleton by itself"),
  },
  "Test an actuator on the bench rig": {
    "rig check": Entry("exo_rig.commands.rig_check", "rig", "Pass or fail an actuator on the bench"),
    "rig calibrate": Entry("exo_rig.commands.rig_calibrate", "rig", "Motor calibration: gain, friction, saturation"),
    "rig analyze": Entry("exo_rig.commands.rig_analyze", "rig", "Analyse a torque test recorded elsewhere"),
  },
  "Personalise, and measure outcomes": {
    "personalise sim": Entry("exo_rig.commands.personalise_sim", "rig", "Personalise for virtual wearers"),
    "personalise report": Entry("exo_rig.commands.personalise_report", "logs", "Plot a personalisation's progress"),
    "train metabolic": Entry("exo_training.commands.train_metabolic", "train", "Train the metabolic estimator"),
    "train ranker": Entry("exo_training.commands.train_ranker", "train", "Train the ranker of parameter sets"),
    "gait fit": Entry("exo_rig.commands.gait_fit", "rig", "Fit a wearer's speed to their stride time"),
    "metabolics": Entry("exo_runtime.commands.metabolics", "sheets", "Read a metabolic cart's export"),
    "outcome work": Entry("exo_training.commands.outcome_work", "train", "Positive biological joint work"),
    "outcome order": Entry("exo_training.commands.outcome_order", "train", "Counterbalance the order of conditions"),
  },
  "Measure exoloop itself": {
    "bench faults": Entry("exo_rig.commands.bench_faults", "rig", "Time how soon each fault ends the torque"),
    "bench mishaps": Entry("exo_rig.commands.bench_mishaps", "rig", "Time the detection of sensor and gait faults"),
    "bench alarms": Entry("exo_rig.commands.bench_alarms", "rig", "Count false alarms on recordings"),
    "bench loop": Entry("exo_rig.commands.bench_loop", "bench", "Time the control loop against other libraries"),
    "bench inference": Entry("exo_rig.commands.bench_inference", "bench", "Time the network against other engines"),
    "bench hitl": Entry("exo_rig.commands.bench_hitl", "bench", "Count the evaluations that optimisers need"),
    "gait tracking": Entry("exo_rig.commands.gait_tracking", "rig", "Measure the virtual ankle's torque tracking"),
  },
}
# fmt: on
COMMANDS = {name: command for group in GROUPS.values() for name, command in group.items()}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _installed(command: Entry) -> bool:
    """The runtime binary holds no package but this one."""
    return importlib.util.find_spec(command.module.partition(".")[0]) is not None


def _overview(prefix: str = "") -> str:
    rows = []
    for heading, group in GROUPS.items():
        shown = [name for name, command in group.items() if name.startswith(prefix) and _installed(command)]
        if shown:
            rows += [f"{heading}:", *(f"  {name:<20}{group[name].summary}" for name in shown), ""]
    ending = "`exoloop COMMAND --help` lists its options. Exit status: 0 success, 1 failed check or fault, 2 bad input."
    return "\n".join(["usage: exoloop COMMAND [options]", "", *rows, ending])


def _dispatch(words: list[str]) -> Outcome:
    if words == ["--version"]:
        return Outcome({"version": __version__}, f"exoloop {__version__}")
    name = next((name for name in COMMANDS if words[: len(name.split())] == name.split()), None)
    if name is None:
        given = " ".join(word for word in words[:2] if not word.startswith("-"))
        group = [name for name in COMMANDS if name.startswith(f"{given} ")]
        if not given or (group and {"-h", "--help"} & set(words)):
            return Outcome({"commands": group or list(COMMANDS)}, _overview(given))
        hint = "choose from " + ", ".join(group) if group else suggest(given, COMMANDS)
        raise InputError(f"no command {given!r}; {hint}")

    command = COMMANDS[name]
    if not _installed(command):
        raise InputError(
            f"this executable has only the commands that a device needs; run `exoloop {name}` on a computer with a "
            "full installation of exoloop"
        )
    try:
        module = importlib.import_module(command.module)
        parser = _Parser(prog=f"exoloop {name}", description=module.__doc__, allow_abbrev=False)
        module.add_arguments(parser)
        parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
        args = parser.parse_args(words[len(name.split()) :])
        # Whatever a library prints must not end up in the result.
        with contextlib.redirect_stdout(sys.stderr):
            outcome: Outcome = module.run(args)
    except ModuleNotFoundError as error:
        if not error.name or error.name.startswith("exo_"):
            raise
        extra = command.extra or "onnx"
        raise InputError(
            f"`exoloop {name}` needs {error.name}. Install exoloop's optional part `{extra}`, from the same source "
            f"as exoloop itself: run pip install '.[{extra}]' in its checkout, or pip install 'exoloop[{extra}] @ "
            "git+URL'"
        ) from None
    return outcome


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in words
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal has µ and °
    try:
        outcome = _dispatch(words)
    except KeyboardInterrupt:
        return _fail("interrupted", 130, as_json)
    except CheckError as error:
        return _fail(str(error), 1, as_json)
    except InputError as error:
        return _fail(str(error), 2, as_json)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}", 2, as_json)
    try:
        print(to_json(outcome.data) if as_json else outcome.text, flush=True)
    except OSError:
        # The reader or the terminal has gone; the exit status still tells the result.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0 if outcome.ok else 1


def _fail(message: str, status: int, as_json: bool) -> int:
    print(f"exoloop: {message}", file=sys.stderr)
    if as_json:
        print(to_json({"error": message}))
    return status
