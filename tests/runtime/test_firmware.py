import gc
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from exo_firmware import build_firmware
from exo_runtime.errors import InputError
from exo_runtime.firmware import Butterworth, Clamp, Delay, Firmware, PchipSpline, Pid, Scale, Slew
from tests.networks import random_model

LOW_PASS, DELAY, SPLINE = Butterworth("low_pass", 50, 2, 10, 200), Delay("delay", 50, 3), PchipSpline("spline", 50)
PID, SCALE = Pid("pid", 50, 200, 30, 5, 50, 0.1), Scale("scale", 50, 1)
BLOCKS = [LOW_PASS, DELAY, SCALE, Slew("slew", 50, 0.01), Clamp("clamp", 50, -1, 1), PID, SPLINE]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("firmware")
    build_firmware(folder, BLOCKS, random_model().network)
    return folder


@pytest.fixture
def folder(built, tmp_path):
    return shutil.copytree(built, tmp_path / "firmware")


def working_block(firmware, spec):
    block = firmware.block(spec)
    if spec is PID:
        block.set_gains(1, 10, 0.01)
    elif spec is SPLINE:
        block.set_nodes([0.1, 0.5], [3, -3])
    elif spec is SCALE:
        block.gain = 0.5
    return block


def edit(path, change):
    body = json.loads(path.read_text())
    change(body)
    path.write_text(json.dumps(body))


@pytest.mark.parametrize("spec", BLOCKS, ids=lambda spec: spec.name)
def test_a_non_finite_input_gives_nan_and_leaves_the_state_alone(built, spec):
    firmware = Firmware(built)
    disturbed, calm = working_block(firmware, spec), working_block(firmware, spec)
    for value in np.linspace(0.1, 0.9, 10):
        assert all(math.isnan(disturbed.step(bad)) for bad in (math.nan, math.inf, -math.inf))
        assert disturbed.step(value) == calm.step(value)


@pytest.mark.parametrize("spec", BLOCKS, ids=lambda spec: spec.name)
def test_reset_forgets_history_and_keeps_parameters(built, spec):
    block = working_block(Firmware(built), spec)
    first = [block.step(value / 10) for value in range(1, 9)]
    block.reset()
    assert [block.step(value / 10) for value in range(1, 9)] == first
    assert any(first)


def test_a_step_function_outlives_its_block_and_its_firmware(folder):
    step, infer = Firmware(folder).block(DELAY).step, Firmware(folder).engine().step
    gc.collect()
    litter = [Firmware(folder).block(DELAY) for _ in range(5)]
    for block in litter:
        block.step(7.0)
    infer()
    assert [step(float(value)) for value in range(1, 6)] == [0, 0, 0, 1, 2]


def test_engines_share_no_history(built):
    firmware = Firmware(built)
    busy, idle = firmware.engine(), firmware.engine()
    busy.step()
    first = busy.outputs.copy()
    busy.step()
    idle.step()
    assert (idle.outputs == first).all()
    assert (busy.outputs != first).any()
    with pytest.raises(InputError, match="cannot run the network's code variant 'mmx'"):
        firmware.engine("mmx")


def test_a_rebuilt_folder_gives_its_new_code_and_the_old_still_runs(folder):
    old, wider = Firmware(folder), Clamp("clamp", 50, -2, 2)
    build_firmware(folder, [wider])
    new = Firmware(folder)
    assert (old.block(BLOCKS[4]).step(9.0), new.block(wider).step(9.0)) == (1, 2)
    with pytest.raises(InputError, match=r"needs Clamp\(.*high=2.0\), and the firmware holds Clamp\(.*high=1.0\)"):
        old.block(wider)
    with pytest.raises(InputError, match="has no such block"):
        new.block(DELAY)
    with pytest.raises(InputError, match="holds no network"):
        new.engine()


def test_format_1_still_opens_and_its_vectors_still_hold(folder):
    ours = json.loads((folder / "firmware.json").read_text())
    shutil.copytree(Path(__file__).parents[1] / "fixtures/firmware-1", folder, dirs_exist_ok=True)
    # The fixture has no library, which would run on one platform only.
    library = {key: ours[key] for key in ("platform", "library", "library_sha256")}
    edit(folder / "firmware.json", lambda body: body.update(library))
    firmware = Firmware(folder)
    firmware.check()
    assert firmware.specs == (LOW_PASS,)


def test_another_cpus_library_is_refused(folder):
    edit(folder / "firmware.json", lambda body: body.update(platform="linux-riscv64"))
    with pytest.raises(InputError, match=r"built for linux-riscv64, but this computer is .*export it again"):
        Firmware(folder)


@pytest.mark.parametrize("pattern", ["libfirmware-*.so", "weights.bin", "firmware.json", "vectors.json"])
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:-9])])
def test_a_missing_or_cut_file_is_named(folder, pattern, damage):
    (path,) = folder.glob(pattern)
    damage(path)
    with pytest.raises(InputError, match=path.name):
        Firmware(folder).check()


@pytest.mark.parametrize(
    "change",
    [
        lambda body: body.pop("network"),
        lambda body: body.update(blocks=3),
        lambda body: body.update(library=None),
        lambda body: body["blocks"][0]["spec"].update(kind="Notch"),
        lambda body: body["blocks"][0]["spec"].update(order="2"),
    ],
)
def test_a_damaged_description_is_named(folder, change):
    edit(folder / "firmware.json", change)
    with pytest.raises(InputError, match=r"firmware\.json is damaged"):
        Firmware(folder)


@pytest.mark.parametrize("spec", BLOCKS, ids=lambda spec: spec.name)
def test_the_check_sees_one_wrong_bit(folder, spec):
    Firmware(folder).check()

    def flip(body):
        body["blocks"][spec.name][-1]["outputs"][-1] ^= 1

    edit(folder / "vectors.json", flip)
    with pytest.raises(InputError, match=f"block {spec.name} does not give its stored outputs"):
        Firmware(folder).check()


def test_the_device_needs_no_compiler_and_no_generator(built):
    script = (
        "import pathlib, sys; from exo_runtime.firmware import Firmware\n"
        "firmware = Firmware(pathlib.Path(sys.argv[1])); firmware.check(); firmware.engine().step()\n"
        "assert not {'scipy', 'jinja2', 'torch', 'exo_firmware'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, built], env={"PATH": ""}, check=True)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        *((lambda name=name: Delay(name, 1, 1), "cannot name") for name in ("", "1a", "a b", "a*/", "é", "a\n", "exo")),
        (lambda: Delay("a", math.nan, 1), "full_scale is nan"),
        (lambda: Delay("a", 1, 1.5), "whole number"),
        (lambda: Delay("a", 1, 10**400), "max_steps"),
        (lambda: Butterworth("a", 1, 0, 10, 200), "order is 0"),
        (lambda: Butterworth("a", 1, 2, 100, 200), "under half the rate, 100 Hz"),
        (lambda: Clamp("a", 10, 3, 2), "high is 2"),
        (lambda: Clamp("a", 10, -11, 2), "low is -11"),
        (lambda: Slew("a", 10, 0), "per_step is 0"),
    ],
)
def test_an_impossible_spec_is_refused(make, reason):
    with pytest.raises(InputError, match=reason):
        make()
