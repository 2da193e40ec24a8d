import contextlib
import json
import math
import socket
import subprocess
import sys

import numpy as np
import pytest

from exo_runtime.beside.live.access import find_token
from exo_runtime.beside.live.http import MOST_CONNECTIONS
from exo_runtime.beside.live.mirror import Mirror
from exo_runtime.beside.live.sockets import FOLDER_VARIABLE, listen
from exo_runtime.errors import InputError
from exo_runtime.readers.log import read_log
from tests.patience import until
from tests.runtime.live_run import live_run


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, live_run(tmp_path_factory.mktemp("live"), patch) as run:
        yield run


@pytest.fixture
def run(running):
    running.restore()
    return running


def test_orders_reach_the_motor_and_the_log(run):
    run.arm()
    for words, torque_nm in (("level 0.8", 0.8), ("mode pull", -0.8), ("set push_nm=2", -1.6), ("stop", 0)):
        assert run.order(words)[0] == 200
        run.await_torque(torque_nm)
    state = run.order("mark stumbled")[1]
    assert (state["level"], state["mode"], state["parameters"]) == (0.8, "pull", {"push_nm": 2, "unbounded": 0})

    def orders():
        with contextlib.suppress(InputError):  # until its first tick is written
            return [event for event in read_log(run.log).events if event["event"] == "order"][-6:]

    until(lambda: orders() and orders()[-1].get("text") == "stumbled")
    assert [order["do"] for order in orders()] == ["arm", "level", "mode", "set", "stop", "mark"]
    assert {order["from"] for order in orders()} == {"127.0.0.1"}
    assert run.token.encode() not in run.log.read_bytes() + json.dumps(read_log(run.log).header).encode()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": None}, 401),
        ({"Authorization": "Bearer " + "é" * 32}, 401),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example"}, 403),
    ],
)
def test_a_stranger_can_neither_look_nor_arm(run, headers, status):
    assert run.request("/state", **headers)[0] == run.request("/layout", **headers)[0] == status
    assert run.order("arm", **headers)[0] == status
    assert run.state["state"] == "off"


@pytest.mark.parametrize("host", ["localhost:9000", "[::1]:80", "192.0.2.7", socket.gethostname().upper()])
def test_the_device_answers_to_its_own_names(run, host):
    assert run.request("/state", Host=host, Origin=f"http://{host}")[0] == 200


def test_the_page_itself_holds_no_secret_and_names_no_other_site(run):
    status, page = run.request("/", Authorization=None)
    assert status == 200
    assert not any(text in page for text in (run.token, "desk", "://", " src="))


@pytest.mark.parametrize(
    ("words", "status", "reason"),
    [
        ("level 1.5", 409, "from 0 to 1"),
        ("mode pul", 409, "did you mean 'pull'"),
        ("set push_nm=3", 409, "from 0 to 2"),
        ("mark " + "x" * 201, 409, "up to 200"),
        ("cost 312", 409, "not waiting for a cost"),
        ("reject", 409, "has no personalisation search"),
        ("level nan", 400, "not a command"),
        ("trip", 400, "not a command"),
        (["arm"], 400, "not a command"),
    ],
)
def test_a_bad_order_is_refused_with_its_reason(run, words, status, reason):
    before = run.state["parameters"], run.state["level"]
    found, answer = run.order(words)
    assert found == status
    assert reason in answer["error"]
    assert (run.state["parameters"], run.state["level"]) == before


def test_only_a_stop_may_be_given_on_old_data(run):
    before_stop = run.state
    until(lambda: run.state["time_s"] > before_stop["time_s"])
    run.order("stop")
    assert run.order("arm", before_stop)[0] == 409
    for change in ({"time_s": -5}, {"time_s": 1e9}, {"time_s": None}, {"time_s": math.nan}, {"run": 1}):
        old = {**run.state, **change}
        assert [run.order(words, old)[0] for words in ("arm", "level 1", "stop")] == [409, 409, 200]
    assert run.state["state"] == "off"


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"\x16\x03\x01\r\n\r\n", 400),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\nHost: other.example\r\n\r\n", 400),
        (b"GET / HTTP/1.0\r\n\r\n", 403),
        (b"POST /order HTTP/1.1\r\nContent-Length: -1\r\n\r\n", 400),
        (b"POST /order HTTP/1.1\r\nContent-Length: 9999999999\r\n\r\n", 413),
        (b"POST /order HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n", 411),
        (b"GET /" + b"a" * 20_000, 431),
    ],
    ids=range(7),
)
def test_a_malformed_or_huge_request_is_refused_at_once(run, sent, status):
    with socket.create_connection(("127.0.0.1", run.port), 20) as link:
        link.sendall(sent)
        assert link.recv(12) == b"HTTP/1.1 %d" % status
    assert run.request("/order", b"[" * 2000)[0] == run.request("/state?events=x")[0] == 400


def test_idle_and_vanished_clients_hold_up_neither_control_nor_a_stop(run):
    run.arm()
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(("127.0.0.1", run.port), 20)) for _ in range(90)]
        for link in idle[MOST_CONNECTIONS::2]:
            link.sendall(b"POST /order HTTP/1.1\r\nContent-Length: 100\r\n\r\n{")
        idle[-1].sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
        idle[-1].close()
        assert run.state["state"] == "on"
        idle[0].setblocking(False)
        assert idle[0].recv(1) == b""  # it made way
        assert run.order("stop")[0] == 200
        run.await_torque(0)
    assert "Traceback" not in (run.folder / "errors.txt").read_text()


def test_tell_arms_adjusts_and_stops_a_run_that_has_no_terminal(run, exoloop):
    assert "TORQUE ON" in exoloop("tell", "arm").out
    assert exoloop("tell", "level", 0.7).status == 0
    run.await_torque(0.7)
    until(lambda: "shaft: 0.70 Nm" in exoloop("tell", "status").out)
    refused = exoloop("tell", "level", 2)
    assert (refused.status, "from 0 to 1" in refused.err) == (1, True)
    assert exoloop("tell", "STOP", "now!", "--json").json["state"] == "off"
    assert exoloop("tell", "link").out.strip() == run.link
    assert exoloop("tell", "dance").status == exoloop("tell", "arm", "--pid", run.process.pid + 1).status == 2


def test_a_fault_holds_until_a_person_arms_again(run, exoloop):
    run.arm()
    run.exoskeleton.inject("shaft", "driver_error")
    until(lambda: run.state["state"] == "fault")
    failed = exoloop("tell", "arm")
    assert (failed.status, "shaft" in failed.err) == (1, True)
    run.exoskeleton.inject("shaft", "none")
    healed_s = run.state["time_s"]
    until(lambda: run.state["time_s"] > healed_s + 0.3)
    assert "fault: shaft" in exoloop("tell", "status").out
    assert exoloop("tell", "arm", "--json").json["fault"] is None
    run.await_torque(1)


def test_tell_stops_every_run_but_arms_only_one_that_is_named(run, exoloop):
    run.arm()
    with listen(1), listen(2):
        assert "choose with --pid from 1, 2," in exoloop("tell", "arm").err
    (run.folder / "sockets/3.sock").touch()  # as a killed run leaves it
    assert exoloop("tell", "stop", "--json").json["stopped"] == [run.process.pid]


def test_a_taken_port_is_bad_input(run, tmp_path):
    (tmp_path / "bundle").symlink_to(run.folder / "bundle")
    command = [sys.executable, "-m", "exo_runtime", "run", "bundle", "--live", str(run.port), "--no-realtime"]
    done = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert f"127.0.0.1:{run.port}: Address already in use" in done.stderr


def test_tell_says_when_nothing_listens_and_distrusts_an_open_folder(exoloop, tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    result = exoloop("tell", "stop")
    assert (result.status, "--live or --listen" in result.err) == (2, True)
    with listen(1):
        tmp_path.chmod(0o777)
        assert "other users can write" in exoloop("tell", "stop").err


def test_a_token_file_is_made_once_for_its_owner_alone(tmp_path):
    path = tmp_path / "new/token"
    made = find_token(path).token
    assert (find_token(path).token, path.stat().st_mode & 0o777) == (made, 0o600)
    path.write_text(f"{made}\r\n", "utf-16")
    assert find_token(path).token == made
    for bad in ("", "short", "two words that are long enough"):
        path.write_text(bad)
        with pytest.raises(InputError, match="must hold only the live view"):
            find_token(path)


def test_the_mirror_counts_misses_shows_its_age_and_sends_each_point_once():
    guard = {"driver_trip_c": 80, "winding_trip_c": 110}
    device = {"name": "leg", "rate_hz": 1000, "joints": {"knee": {"limit_nm": 5}}, "guard": guard}
    header = {"device": device, "started_unix_s": 0, "started_monotonic_s": 50, "mass_kg": 70}
    sensed = [f"knee_{name}" for name in ("sent_nm", "driver_c", "winding_c", "reported_nm", "torque_nm")]
    angles = ["knee_angle_rad", "knee_encoder_rad"]  # a cable's drum, and the joint
    signals = ["tick", "time_s", "assistance_level", *sensed, "left_gait_phase", *angles]
    mirror = Mirror({**header, "modes": [], "parameters": {}}, signals)
    for tick in (*range(500), *range(503, 1000)):
        mirror.add_tick(np.array([tick, tick / 1000 + 50e-6, 1, 2, 30, 31, 3, 4, np.nan, 5, 6]))
    mirror.add_event({"event": "note", "about": "personalisation", "cost": math.inf, "time_s": 1})
    state = mirror.snapshot(53.0, points_after_s=0.975)
    assert (state["missed_ticks"], state["lateness_us"]) == (3, {"median": 50, "p99": 50, "max": 3050})
    assert state["age_s"] == pytest.approx(2, abs=0.01)
    assert mirror.layout["plotted"] == ["time_s", "knee_sent_nm", "knee_torque_nm", "left_gait_phase", angles[1]]
    assert [point[1:] for point in state["points"]] == [[2, 4, None, 6]] * 2
    assert not mirror.snapshot(53.0, state["points"][-1][0])["points"]
    assert state["notes"] == {"personalisation": {"cost": None}}
