import json
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from exo_export.flash import ssh
from exo_export.flash.remote.store import read_record
from exo_rig.virtual import VirtualExoskeleton
from exo_runtime.device.bundle import seal
from exo_runtime.safety.interlock import Interlock
from tests.patience import until

pytestmark = pytest.mark.slow


def changed_bundle(bundle, out, name, old, new):
    """Its hashes are right, so only a deeper check can fault it."""
    shutil.copytree(bundle, out)
    assert old in (out / name).read_text()
    (out / name).write_text((out / name).read_text().replace(old, new))
    seal(out, {key: value for key, value in json.loads((out / "bundle.json").read_text()).items() if key != "sha256"})
    return out


def test_flash_keeps_one_way_back(far):
    first = far.flash("--json").json
    assert (first["previous"], first["service"]) == (None, "manual")
    second = far.flash("--json", options=["--level", "0.5"]).json
    assert second["previous"] == first["release"]
    # The same again does not push the way back out.
    third = far.flash("--json", options=["--level", "0.5"]).json
    assert far.releases == [first["release"], third["release"]]

    assert far.command("rollback").status == 0
    assert far.current == first["release"]
    assert "--level" not in (far.root / "current" / "service").read_text()
    again = far.command("rollback")
    assert (again.status, far.current) == (1, first["release"])
    assert "no earlier release" in again.err
    assert not list(far.folder.parent.rglob("oops"))


def test_armed_it_refuses_and_a_crash_is_released(far, exoloop):
    with VirtualExoskeleton((far.bundle / "device.toml").read_text()) as exoskeleton:
        assert far.flash(options=exoskeleton.arguments).status == 0
        old = far.current

        def state():
            return exoloop("tell", "status", "--json").json.get("state")

        def torque_nm():
            return abs(exoskeleton.trace()["shaft_produced_nm"][-20:]).max()

        with far.started() as run:
            assert until(state) == "off"
            assert exoloop("tell", "arm").status == 0
            until(lambda: state() == "on")
            for refused in (far.flash(), far.command("rollback")):
                assert (refused.status, far.releases) == (1, [old])
                assert "armed" in refused.err

            assert exoloop("tell", "stop").status == 0
            flashed = far.flash("--json", options=[*exoskeleton.arguments, "--level", "0.9"]).json
            assert flashed["still_running"] == [run.pid]

            assert exoloop("tell", "arm").status == 0
            until(lambda: torque_nm() > 0.3)
            # The worst stop: the watchdog goes with the loop.
            children = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
            for pid in (*map(int, children), run.pid):
                os.kill(pid, signal.SIGSTOP)
            for pid in (*map(int, children), run.pid):
                os.kill(pid, signal.SIGKILL)
        assert torque_nm() > 0
        assert far.service("release").returncode == 0
        until(lambda: torque_nm() < 1e-3)


class Cut:
    """Ends the ssh client part of the way through one of the messages that it is given."""

    def __init__(self, monkeypatch, when):
        say = ssh.Connection.say

        def cut_short(connection, message, payload=b""):
            if not (isinstance(message, dict) and when in message):
                return say(connection, message, payload)
            if payload:
                say(connection, message, payload[: len(payload) // 2])
            connection._process.kill()
            return connection._process.wait()

        monkeypatch.setattr(ssh.Connection, "say", cut_short)


def test_whatever_fails_the_old_release_stays(far, monkeypatch, tmp_path):
    assert far.flash().status == 0
    old = far.current

    def assert_untouched(result, told):
        assert result.status == 1
        assert told in result.err
        until(lambda: far.releases == [old])
        interlock = Interlock(far.root / "current" / "bundle")
        until(interlock.hold)
        interlock.close()
        assert far.current == old
        assert read_record(far.root / "current")

    for when in ("release", "bytes", "switch"):
        with monkeypatch.context() as patch:
            Cut(patch, when)
            assert_untouched(far.flash(), "lost contact with pi")

    with monkeypatch.context() as patch:
        say = ssh.Connection.say
        patch.setattr(ssh.Connection, "say", lambda self, message, payload=b"": say(self, message, payload[::-1]))
        assert_untouched(far.flash(), "arrived damaged")

    # The library was built for another rate, which only the self-test finds.
    wrong = changed_bundle(far.bundle, tmp_path / "wrong", "device.toml", "rate_hz = 200", "rate_hz = 100")
    assert_untouched(far.flash(bundle=wrong), "the self-test failed")
    assert far.service("self-test").returncode == 0


def test_a_switch_finishes_without_the_connection_and_damage_is_not_returned_to(far, monkeypatch):
    assert far.flash().status == 0
    old, commit = far.current, ssh.Connection.commit

    def commit_and_hang_up(connection):
        commit(connection)
        connection._out.close()
        connection._in.close()
        connection._in = open(os.devnull, "rb")  # noqa: PTH123, SIM115 (the connection closes it)

    with monkeypatch.context() as patch:
        patch.setattr(ssh.Connection, "commit", commit_and_hang_up)
        assert "either the old version or the new" in far.flash(options=["--level", "0.5"]).err
    until(lambda: far.current != old)

    (far.root / "releases" / old / "bundle" / "device.toml").write_text("")
    assert "device.toml is missing or damaged" in far.command("rollback").err
    assert far.current != old


def test_it_says_why_it_will_not_start(far, tmp_path):
    def refusal(*words, **options):
        result = far.flash(*words, **options)
        assert (result.status, result.err.count("\n")) == (2, 1)
        assert not far.root.exists()
        return result.err

    assert "starts disarmed" in refusal(options=["--arm"])
    assert "service wear" in refusal(options=["--personalise", "ann.json"])
    assert "--include onnxruntime" in refusal(options=["--engine", "onnx"])
    assert "--levl" in refusal(options=["--levl", "1"])
    assert "write [USER@]HOST" in refusal("--host=-oProxyCommand=true")
    assert "not an exoloop binary" in refusal("--binary", far.bundle / "device.toml")
    assert "--python 3." in refusal("--binary", Path(__file__).parents[2] / "fixtures" / "binary-1" / "exoloop")
    assert "Host key verification failed" in refusal("--ssh-option", f"UserKnownHostsFile={tmp_path}/none")
    assert "cannot run no such python" in refusal("--python", "no such python")
    assert "choose another --root" in refusal("--root", far.bundle)
    other = changed_bundle(far.bundle, tmp_path / "other", "firmware/firmware.json", '"linux-', '"other-')
    assert "export it again" in refusal(bundle=other)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "Connection refused" in refusal("--port", closed.getsockname()[1])


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="run: sudo apt install systemd")
@pytest.mark.skipif(not shutil.which("ip"), reason="run: sudo apt install iproute2")
def test_systemd_reads_the_units_as_they_are_meant(far):
    assert far.flash().status == 0
    command = ["systemd-analyze", "verify", "--man=no", "--recursive-errors=no", *far.units.iterdir()]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert (checked.returncode, checked.stderr) == (0, "")
    dump = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "SYSTEMD_LOG_LEVEL": "debug"})
    assert "KillMode: control-group" in dump.stdout
    assert f"{far.folder}/a b'c" in dump.stdout
    assert '%h;é/current/service" release' in dump.stdout
    assert "can0 txqueuelen 10 up" in dump.stdout


def test_format_1_opens():
    assert read_record(Path(__file__).parents[2] / "fixtures" / "release-1")["units"] == ["exoloop.service"]
