import json
import re
import shutil

import pytest

from exo_firmware import TARGETS, build_firmware
from exo_firmware.blocks import design_blocks
from exo_firmware.targets import compile_and_link
from exo_runtime import firmware as specs
from exo_runtime.errors import InputError
from tests.firmware_gen.programs import PI, SANITISED, boot, compile_program, execute, needs_aarch64, needs_cortex_m4

pytestmark = pytest.mark.slow

# Just under a power of two, a range uses every bit of its format.
FULL = 64 - 2**-18
BLOCKS = [
    specs.Butterworth("slow", FULL, 5, 1, 1000),
    specs.Butterworth("fast", FULL, 8, 49.5, 100),
    specs.Delay("delay", FULL, 30),
    specs.Scale("scale", FULL, 1.0),
    specs.Slew("slew", FULL, 1000),
    specs.Clamp("int", FULL, -3, FULL),
    specs.Pid("pid", FULL, 1024, FULL, 15.99, 255.9, 0.1249, derivative_cutoff_hz=1e4),
    specs.PchipSpline("hip", FULL),
    specs.NaturalSpline("knee", FULL, blend_steps=1),
    specs.AnkleCurve("ankle", FULL),
]
NAMES = [spec.name for spec in BLOCKS]


@pytest.fixture(scope="module")
def host(load):
    return load(BLOCKS)


@pytest.fixture(scope="module")
def abused(host):
    """What the shipped library does under abuse: a row for each block."""
    return execute(compile_program("abuse_blocks.c", host.folder), *NAMES).stdout


def test_the_blocks_are_clean_under_the_sanitisers(host, abused):
    program = compile_program("abuse_blocks.c", host.folder, *host.folder.glob("*.c"), *SANITISED)
    assert execute(program, *NAMES).stdout == abused
    rows = [list(map(int, row.split())) for row in abused.splitlines()]
    assert [row[0] for row in rows] == [design.state_bytes for design in design_blocks(BLOCKS)]
    took_parameters = {name for name, row in zip(NAMES, rows, strict=True) if row[1] > 20}
    assert took_parameters == {"delay", "scale", "pid", "hip", "knee", "ankle"}


def test_the_host_matches_a_long_run_of_the_integer_model(host):
    for design in design_blocks(BLOCKS):
        block = host.block(design.spec)
        assert all(block.reproduces(*run) for run in design.runs(40)), design.name


@needs_aarch64
def test_aarch64_gives_the_hosts_bits(tmp_path, abused):
    report = build_firmware(tmp_path, BLOCKS, target="aarch64")
    assert execute(*PI, compile_program("abuse_blocks.c", tmp_path, target="aarch64"), *NAMES).stdout == abused
    versions = re.findall(rb"GLIBC_2\.(\d+)", (tmp_path / report.library).read_bytes())
    assert max(map(int, versions)) <= 36  # Raspberry Pi OS 12


@needs_cortex_m4
def test_the_cortex_m4_image_gives_the_hosts_bits_without_floating_point(tmp_path, host):
    report = build_firmware(tmp_path, BLOCKS, target="cortex-m4")
    host.check()
    assert (tmp_path / "vectors.json").read_bytes() == (host.folder / "vectors.json").read_bytes()
    image = tmp_path / report.library
    assert boot(image) == (0, "self-test passed")
    assert not re.search(rb"__aeabi_([df]|\w+2[df])|malloc", execute("arm-none-eabi-nm", image).stdout)
    assert report.flash_bytes < 32 * 1024
    assert 1024 < report.ram_bytes < 8 * 1024

    # A wrong end condition in the natural spline must fail it.
    source = tmp_path / "exo_spline.c"
    source.write_text(source.read_text().replace("3 * secant(nodes) / 2", "secant(nodes)"))
    units = [(path.name, "-Werror") for path in tmp_path.glob("*.c")]
    compile_and_link(TARGETS["cortex-m4"], tmp_path, units, image.name)
    assert boot(image) == (1, "self-test failed: knee")


@needs_cortex_m4
def test_blocks_that_overflow_the_microcontroller_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not fit in the microcontroller's memory"):
        build_firmware(tmp_path / "out", [specs.Delay("long", 1, 65_000)], target="cortex-m4")
    assert not list(tmp_path.iterdir())


def test_a_build_is_repeatable_and_a_repeated_spec_counts_once(tmp_path, host, monkeypatch):
    monkeypatch.setenv("CCACHE_DISABLE", "1")
    build_firmware(tmp_path, BLOCKS + BLOCKS[:2])
    assert json.loads((tmp_path / "firmware.json").read_text())["format"] == 1
    for path in tmp_path.iterdir():
        assert path.read_bytes() == (host.folder / path.name).read_bytes(), path.name


def test_a_missing_compiler_gives_the_install_line(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="sudo apt install gcc-aarch64-linux-gnu libc6-dev-arm64-cross"):
        build_firmware(tmp_path / "out", target="aarch64")


def test_a_failed_build_keeps_the_old_folder(tmp_path, host, monkeypatch):
    folder = shutil.copytree(host.folder, tmp_path / "out")
    (tmp_path / "cc").symlink_to(shutil.which("false"))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="cc failed"):
        build_firmware(folder, BLOCKS[2:3])
    specs.Firmware(folder).check()


def test_bad_requests_are_named(tmp_path):
    with pytest.raises(InputError, match="did you mean 'cortex-m4'"):
        build_firmware(tmp_path, target="cortex_m4")
    with pytest.raises(InputError, match="would get the same name"):
        build_firmware(tmp_path, [specs.Delay("hip", 1, 1), specs.Scale("HIP", 1, 1)])
