import json
import os
import platform
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from exo_export.binary import read_binary
from exo_export.binary.archive import PLATFORMS, pack
from exo_export.binary.packages import THIS_PYTHON
from exo_rig.virtual import VirtualExoskeleton
from exo_runtime import read_log
from tests.patience import until

pytestmark = pytest.mark.slow

BARE_PYTHON = (sys._base_executable, "-I", "-S")
FIXTURES = Path(__file__).parents[2] / "fixtures"
PROGRAM = """
import pathlib, sys
def main():
    print(len(list(pathlib.Path(__file__).parent.glob("data*"))), flush=True)
    sys.stdin.read()
"""


def small_binary(folder, name="exoloop", files=0, **changes):
    """The real launcher, around a program that counts its data files and waits for the end of its input."""
    (folder / "cli.py").write_text(f"# {name}{PROGRAM}")
    content = dict.fromkeys(["cli.py", "__init__.py", *(f"data{n}" for n in range(files))], folder / "cli.py")
    description = {"exoloop": "0", "platform": PLATFORMS["host"], "python": THIS_PYTHON, "packages": {}, **changes}
    (folder / name).write_bytes(pack({f"exo_runtime/{key}": path for key, path in content.items()}, description))
    return folder / name


def start(binary, *words, stdin=subprocess.DEVNULL):
    environment = {"EXOLOOP_CACHE": str(binary.parent / "cache")}
    command = [*BARE_PYTHON, binary, *words]
    return subprocess.Popen(command, env=environment, stdin=stdin, stdout=-1, stderr=-1, text=True, cwd=binary.parent)


def finish(process):
    out, err = process.communicate(timeout=120)
    return process.returncode, out, err


def test_it_runs_a_bundle_with_nothing_but_python(binary, spring, tmp_path):
    assert os.access(binary, os.X_OK)
    with VirtualExoskeleton((spring / "device.toml").read_text()) as exoskeleton:
        words = ["--arm", "--seconds", "0.5", "--no-realtime", "--log", tmp_path / "log.mcap", "--json"]
        status, out, err = finish(start(binary, "run", spring, *words, *exoskeleton.arguments))
    assert status == 0, err
    assert json.loads(out)["gave_torque"]
    assert read_log(tmp_path / "log.mcap").header["device"]["name"] == "spring"


def test_it_holds_the_runtime_and_nothing_else(binary):
    with zipfile.ZipFile(binary) as archive:
        names = archive.namelist()
    folders = {name.split("/")[1] for name in names if "/" in name}
    assert {"exo_runtime", "numpy", "can", "mcap", "cma", "serial"} <= folders
    assert not folders & {"torch", "scipy", "exo_export", "exo_rig"}
    assert any(name.startswith("lib/exo_runtime/beside/live/page/") for name in names)
    status, _, err = finish(start(binary, "demo"))
    assert (status, err.count("\n")) == (2, 1)


def test_the_same_files_give_the_same_bytes(tmp_path):
    first = small_binary(tmp_path).read_bytes()
    assert small_binary(tmp_path).read_bytes() == first


def test_starts_at_once_after_a_kill_all_see_the_whole(tmp_path):
    binary = small_binary(tmp_path, files=300)
    killed = start(binary, stdin=subprocess.PIPE)
    until(lambda: list(tmp_path.glob("cache/*")))
    killed.kill()
    finish(killed)
    assert [finish(each) for each in [start(binary) for _ in range(4)]] == [(0, "300\n", "")] * 4
    assert len(list(tmp_path.glob("cache/*"))) == 1


def test_old_caches_go_unless_they_are_running(tmp_path):
    oldest = start(small_binary(tmp_path, "oldest"), stdin=subprocess.PIPE)
    oldest.stdout.readline()
    (in_use,) = tmp_path.glob("cache/*")
    for number in range(5):
        assert finish(start(small_binary(tmp_path, f"binary{number}")))[0] == 0
    assert in_use.is_dir()
    assert len(list(tmp_path.glob("cache/*"))) == 4
    finish(oldest)


@pytest.mark.parametrize(
    ("change", "told"),
    [({"python": "3.99"}, f"--python {THIS_PYTHON}"), ({"platform": "linux-riscv64"}, platform.machine())],
)
def test_the_wrong_machine_is_told_what_to_build(tmp_path, change, told):
    status, _, err = finish(start(small_binary(tmp_path, **change)))
    assert (status, err.count("\n")) == (2, 1)
    assert told in err


def test_a_damaged_file_leaves_no_cache(tmp_path):
    binary = small_binary(tmp_path, files=1)
    content = bytearray(binary.read_bytes())
    content[content.index(b"data0") + 30] ^= 0xFF
    binary.write_bytes(content)
    status, _, err = finish(start(binary))
    assert status == 2
    assert "is damaged" in err
    assert not list(tmp_path.glob("cache/*"))


@pytest.mark.parametrize("words", [("--python", "3.9"), ("--python", "latest"), ("--target", "cortex-m4")])
def test_what_cannot_be_built_is_refused(exoloop, tmp_path, words):
    assert exoloop("binary", "--out", tmp_path / "exoloop", *words).status == 2
    assert not list(tmp_path.iterdir())


def test_format_1_opens():
    assert read_binary(FIXTURES / "binary-1" / "exoloop").platform == "linux-aarch64"
