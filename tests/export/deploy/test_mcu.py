import contextlib
import json
import shutil
import socket
import subprocess

import pytest

from exo_firmware import build_firmware
from exo_runtime.contracts.storage import sha256
from exo_runtime.firmware import Butterworth
from tests.firmware_gen.programs import needs_cortex_m4

pytestmark = [
    pytest.mark.slow,
    needs_cortex_m4,
    pytest.mark.skipif(not shutil.which("gdb-multiarch"), reason="run: sudo apt install gdb-multiarch"),
]


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a b'c")
    build_firmware(folder, [Butterworth("smooth", 100.0, 2, 10.0, 200.0)], target="cortex-m4")
    return folder


@contextlib.contextmanager
def board(machine="netduinoplus2"):
    """A chip with empty flash. Yields its GDB server's address."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = ["qemu-system-arm", "-M", machine, "-display", "none", "-S", "-gdb", "chardev:gdb"]
        command += ["-chardev", f"socket,id=gdb,fd={listener.fileno()},server=on,wait=off,nodelay=on"]
        with subprocess.Popen(command, pass_fds=[listener.fileno()], stdin=subprocess.DEVNULL) as qemu:
            try:
                yield f"127.0.0.1:{listener.getsockname()[1]}"
            finally:
                qemu.kill()


def test_the_image_passes_on_an_empty_chip_and_on_one_that_is_running(exoloop, firmware):
    with board() as server:
        for _ in range(3):
            result = exoloop("flash-mcu", firmware, "--gdb", server)
            assert result.status == 0, result.err


def test_a_server_that_never_answers_is_given_up(exoloop, firmware):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        result = exoloop("flash-mcu", firmware, "--gdb", f"127.0.0.1:{silent.getsockname()[1]}", "--timeout", "1")
    assert result.status == 1
    assert "no result in 1 s" in result.err


def test_a_wrong_block_is_named(exoloop, firmware, tmp_path):
    folder = shutil.copytree(firmware, tmp_path / "wrong")
    image, vectors = folder / "firmware.elf", json.loads((folder / "vectors.json").read_text())
    outputs = b"".join(count.to_bytes(4, "little", signed=True) for count in vectors["blocks"]["smooth"][0]["outputs"])
    image.write_bytes(image.read_bytes().replace(outputs, outputs[::-1]))
    with board() as server:
        assert "does not match its hash" in exoloop("flash-mcu", folder, "--gdb", server).err
        manifest = folder / "firmware.json"
        manifest.write_text(manifest.read_text().replace(sha256(firmware / image.name), sha256(image)))
        result = exoloop("flash-mcu", folder, "--gdb", server)
    assert result.status == 1
    assert "code for smooth gives wrong outputs" in result.err


def test_a_chip_with_its_flash_elsewhere_fails(exoloop, firmware):
    with board("mps2-an386") as server:
        result = exoloop("flash-mcu", firmware, "--gdb", server)
    assert result.status == 1
    assert "does not hold" in result.err


def test_no_server_and_no_address_are_bad_input(exoloop, firmware):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        refused = exoloop("flash-mcu", firmware, "--gdb", f"127.0.0.1:{closed.getsockname()[1]}")
    assert refused.status == 2
    assert "start OpenOCD" in refused.err
    assert "write HOST:PORT" in exoloop("flash-mcu", firmware, "--gdb", "| true").err
