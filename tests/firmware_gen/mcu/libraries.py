"""A generated library on this machine under sanitisers, and the runtime's pipeline, both fed the same steps."""

import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from exo_firmware import TARGETS, build_firmware
from exo_firmware.blocks import design_blocks
from exo_firmware.mcu import replay
from exo_firmware.mcu.library import write_library
from exo_firmware.mcu.plan import LibraryPlan
from exo_firmware.mcu.quantise import IntegerNetwork
from exo_firmware.mcu.replay import ReplayCommand
from exo_firmware.targets import C_FLAGS
from exo_runtime.contracts.model import Model
from exo_runtime.device.files import parse_device, preset_text
from exo_runtime.engines.estimator import LocalEstimator
from exo_runtime.firmware import Firmware
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.pipeline.pipeline import Pipeline, firmware_blocks, wearing_of
from exo_runtime.plausibility.settings import CHECKS, TrustSettings
from tests.firmware_gen.programs import SANITISED, execute, needs

HERE = Path(__file__).parent
GAIT_MODEL = HERE.parents[1] / "fixtures" / "gait-model-1"
MASS_KG = 64.0
CHECKED, QUICK = (*SANITISED, "-O0"), ("-O2",)
needs_cortex_m7 = needs("cortex-m7", replay.EMULATOR, "qemu-system-arm")


def edited(preset, *changes):
    text = preset_text(preset)
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def host_program(folder, *sources, flags=CHECKED):
    headers = [f"-I{path}" for path in {source.parent for source in sources}]
    compiler = [TARGETS["host"].compiler, *C_FLAGS, "-Werror", *flags, *headers]
    execute(*compiler, *sources, HERE / "host.c", "-lm", "-o", folder / "program")
    return folder / "program"


class HostLibrary:
    def __init__(self, folder, text, model=None, flags=CHECKED, law=None):
        """`law` is a C file to take the place of the moment controller."""
        self.folder, self.model, self.device = folder, model, parse_device(text, "device")
        plan = self.plan = LibraryPlan(self.device, model)
        write_library(folder, plan, design_blocks(plan.blocks), plan.feed and IntegerNetwork(plan.feed.network))
        if law:
            shutil.copyfile(law, folder / "src/exo_moment.c")
        self._program = host_program(folder, *folder.glob("src/*.c"), folder / "extras/replay.c", flags=flags)
        self.names = [signal.name for signal in plan.signals]

    def play(self, asked, mass_kg=MASS_KG):
        answers = replay.decode(self.plan, execute(self._program, given=replay.encode(asked, mass_kg)).stdout)
        assert len(answers) == len(asked)
        return answers

    def ask(self, signals, **options):
        """Any signal that is not given is zero."""
        zeros = np.zeros(len(next(iter(signals.values()))))
        return replay.questions(self.plan, np.column_stack([signals.get(n, zeros) for n in self.names]), **options)

    def runtime_torques(self, asked, mass_kg=MASS_KG):
        """With float32 networks, and without the trust and the pose check that the library lacks."""
        device = replace(self.device, trust=TrustSettings(off=CHECKS), zero="motor")
        moments, gait = (self.model, None) if isinstance(self.model, Model) else (None, self.model)
        blocks = firmware_blocks(device, moments and moments.interface)
        build_firmware(self.folder / "pi", blocks, moments and moments.network, gait=gait)
        firmware, hardware = Firmware(self.folder / "pi"), Hardware(device)
        estimator = moments and LocalEstimator(firmware.engine(), moments.interface)
        # With the checks off, the guard would take the wearer to be seated.
        with mock.patch(f"{Pipeline.__module__}.wearing_of", return_value=wearing_of(self.device, mass_kg)):
            pipeline = Pipeline(hardware, firmware, estimator, mass_kg)
        samples, torques = hardware.samples, []
        commands = {ReplayCommand.ARM: {"do": "arm"}, ReplayCommand.STOP: {"do": "stop"}}
        for index, name in enumerate([*self.plan.law.modes, "auto"]):
            commands[ReplayCommand.FIRST_MODE + index] = {"do": "mode", "name": name}
        for tick, step in enumerate(asked):
            now_s = (int(step["now_us"]) - int(asked["now_us"][0])) % 2**32 / 1e6
            for feed in samples.feeds:
                feed.put([tick % 2 * 1e-3] * len(feed.spec.signals), now_s)
            for name in device.joints:
                samples[f"{name}_heard_s"], samples[f"{name}_error"] = now_s, 0
            for name, value in zip(self.names, step["values"].tolist(), strict=True):
                samples[name] = value
            if step["command"]:
                pipeline.obey(commands[step["command"]])
            pipeline.step(tick, now_s)
            torques.append(list(pipeline.guard.sent_nm))
        assert not pipeline.guard.fault, pipeline.guard.events
        return np.array(torques)
