"""`exoloop firmware --target cortex-m7`, and what it writes, on an emulated Cortex-M7."""

import json
import re
import shutil

import numpy as np
import pytest

from exo_firmware import TARGETS
from exo_firmware.mcu import replay
from exo_runtime.contracts.gait_model import load_gait_model
from exo_runtime.contracts.model import load_model, save_model
from tests.firmware_gen.mcu.libraries import (
    GAIT_MODEL,
    HERE,
    MASS_KG,
    QUICK,
    HostLibrary,
    edited,
    host_program,
    needs_cortex_m7,
)
from tests.firmware_gen.programs import execute
from tests.networks import random_model

pytestmark = needs_cortex_m7
M7 = ("--target", "cortex-m7")
NAME = 'Zoë\'s */ "hip" ??/\n#error \\'


def generate(exoloop, folder, text, model=None, *options):
    (folder / "device.toml").write_text(text, "utf-8")
    if model and not isinstance(model, type(folder)):
        save_model(model, model := folder / "model")
    models = ["--model", model] if model else []
    return exoloop("firmware", folder / "device.toml", *models, *M7, "--out", folder / "out", *options)


def papers_shape():
    return random_model((80,) * 5, taps=5)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["hip-knee", "hip", "hip-terrain"])
def test_the_emulated_core_gives_the_hosts_bits_within_its_budget(exoloop, tmp_path, preset):
    model = {"hip-knee": papers_shape(), "hip-terrain": GAIT_MODEL}.get(preset)
    report = generate(exoloop, tmp_path, edited(preset), model, "--json").json
    memory = report["memory"]
    assert 32 * 1024 + memory["dtcm_bytes"] < 384 * 1024 > memory["ocram_bytes"]
    # No step can take fewer instructions than it has dual products.
    assert 300_160 * (preset == "hip-knee") < report["instructions_per_step"] <= 800_000
    assert (memory["ocram_bytes"] > 0) == (preset == "hip-knee")

    loaded = load_gait_model(model) if model is GAIT_MODEL else model and load_model(tmp_path / "model")
    library = HostLibrary(tmp_path / "host", edited(preset), loaded, QUICK)
    asked = replay.exercise(library.plan)[: 300 if preset == "hip-knee" else None]
    asked["values"][-5, -1] = np.nan
    emulated = replay.emulate(library.plan, tmp_path / "out/extras/replay.elf", asked, MASS_KG)
    assert emulated["enabled"][-6]
    assert emulated["torque_nm"].any() or preset == "hip-terrain"
    emulated["instructions"] = 0
    assert emulated.tobytes() == library.play(asked).tobytes()


@pytest.mark.slow
def test_the_sketch_builds_as_teensyduino_would_and_arms_once_for_a_new_press(exoloop, tmp_path):
    result = generate(exoloop, tmp_path, edited("hip-knee", ('"hip-knee"', json.dumps(NAME))), random_model())
    assert "an instruction count, not a time" in result.out
    assert "watchdog" in result.out
    out, target = tmp_path / "out", TARGETS["cortex-m7"]
    assert json.loads((out / "library.json").read_text())["headers"] == "exoloop.h"
    properties = dict(line.split("=") for line in (out / "library.properties").read_text().splitlines())
    assert {"name", "version", "author", "maintainer", "sentence", "category", "architectures"} < set(properties)
    literal = re.search(r"#define EXOLOOP_DEVICE (.*)", (out / "src/exoloop.h").read_text())[1]
    assert literal[1:-1].encode().decode("unicode_escape").encode("latin-1").decode() == NAME

    core = [flag for flag in target.flags if flag.startswith("-m")]
    flags = [
        *core,
        "-Os",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-D__IMXRT1062__",
        f"-I{out}/src",
        f"-I{out}/extras",
        f"-I{HERE}",
    ]
    cpp = ["arm-none-eabi-g++", *flags, "-std=gnu++17", "-fno-exceptions", "-fno-rtti", "-c", "-x", "c++"]
    execute(*cpp, out / "examples/Assist/Assist.ino", "-o", tmp_path / "sketch.o")
    execute(*cpp, HERE / "sketch_main.cpp", "-o", tmp_path / "main.o")
    parts = [*tmp_path.glob("*.o"), *out.glob("src/*.c"), out / "extras/mps2_an500.c"]
    link = ["-nostartfiles", f"-T{out}/extras/teensy41.ld", "-lm", "-o", tmp_path / "sketch.elf"]
    execute(target.compiler, *flags, *parts, *link)
    printed = replay.run_image(tmp_path / "sketch.elf", b"").decode().splitlines()
    assert printed == ["3 a signal was never given; call exoloop_put for each", "3 left_hip_angle_rad"]

    with pytest.raises(AssertionError, match="must see NaN"):
        execute(target.compiler, *flags, "-ffast-math", "-fsyntax-only", out / "src/exoloop.c")
    flashed = exoloop("flash-mcu", out)
    assert (flashed.status, "Arduino or PlatformIO" in flashed.err) == (2, True)


@pytest.mark.slow
def test_without_qemu_it_builds_and_gives_no_count(exoloop, tmp_path, monkeypatch):
    which = shutil.which
    monkeypatch.setattr(shutil, "which", lambda name: None if name == replay.EMULATOR else which(name))
    assert generate(exoloop, tmp_path, edited("hip"), None, "--json").json["instructions_per_step"] is None


@pytest.mark.slow
def test_feet_that_only_the_guard_reads_change_no_signals_number_and_need_not_be_given(exoloop, tmp_path):
    model = random_model(inputs=("hip_angle", "knee_angle", "thigh_imu_gyro_z"))
    report = generate(exoloop, tmp_path, edited("hip-knee"), model, "--json").json
    assert report["optional_signals"] == ["left_insole_force_y_n", "right_insole_force_y_n"]
    assert "left_insole_force_y_n is optional" in report["notes"][0]
    source = tmp_path / "out/src"
    execute(
        host_program(
            tmp_path, *source.glob("*.c"), HERE / "footless_sketch.c", flags=(*QUICK, f"-I{source.parent}/extras")
        )
    )


def fragile():
    """Its output rests on a small difference between two large values."""
    model = random_model((8,))
    skip, second = model.network.blocks[0].skip, model.network.blocks[0].conv2
    skip.bias[:2] = 8000
    model.network.head.weight[:, :2, 0] = (1, -1)
    second.weight[:2] *= 10
    return model


@pytest.mark.parametrize(
    ("preset", "changes", "model", "words"),
    [
        ("spring", [], None, "controller.type: a Cortex-M7 has only"),
        ("ankle", [], None, "controller.type"),
        ("knee", [], None, "controller.type"),
        ("hip-knee", [], None, "add --model"),
        ("hip", [("_hip]", "_ankle]"), (".hip =", ".ankle =")], None, "trip the wearer"),
        ("hip-knee", [("ramp_s = 1.5", "stop_pin = 0")], None, "line 20: guard.stop_pin"),
        ("hip-knee", [("ramp_s = 1.5", "lost_sensor_level = 0.5")], None, "guard.lost_sensor_level"),
        ("hip-knee", [("[guard]", "[habituation]\n[guard]")], None, "habituation"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("hip-terrain", [], None, "there is no gait model"),
                ("hip", [("scale = 1.0", "scale = 3.0")], None, "would peak"),
                ("hip-knee", [("delay_s = 0.100", "delay_s = 0.01")], random_model, "already lags"),
                ("hip-knee", [("rate_hz = 200", "rate_hz = 100")], random_model, "needs samples at 200 Hz"),
                ("hip-knee", [], lambda: random_model((112,) * 5, taps=5), "do not fit"),
                ("hip-knee", [], lambda: random_model((2,) * 10), "20 s of past input"),
                ("hip-knee", [], fragile, "to integers changes its output by"),
            ]
        ),
    ],
)
def test_what_it_cannot_serve_is_refused(exoloop, tmp_path, preset, changes, model, words):
    result = generate(exoloop, tmp_path, edited(preset, *changes), model and model())
    assert result.status == (1 if model is fragile else 2)
    assert words in result.err
    assert not (tmp_path / "out").exists()


def test_export_and_wider_weights_are_refused(exoloop, tmp_path):
    exported = exoloop("export", "hip", *M7, "--out", tmp_path / "bundle")
    assert (exported.status, "exoloop firmware DEVICE --target cortex-m7" in exported.err) == (2, True)
    assert exoloop("firmware", "hip", *M7, "--weight-bits", 32, "--out", tmp_path / "out").status == 2
    assert not any(tmp_path.iterdir())
