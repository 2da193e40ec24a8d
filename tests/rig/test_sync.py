"""The sync pulse: from a pin into a log, and from a log onto another system's clock."""

import contextlib
import functools
import random
import time

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from exo_rig.runs.sync import match, rising_edges
from exo_runtime.beside.log_writer import LogWriter
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.wiring import Wiring
from exo_runtime.sensors.sync import GAPS_S, PULSE_S, Sync
from exo_training.data import read_trial


def pulses(seed, count):
    return np.cumsum(np.random.default_rng(seed).uniform(*GAPS_S, count))


def trace(edges_s, time_s):
    return (time_s - edges_s[np.searchsorted(edges_s, time_s) - 1]) % 1e6 < PULSE_S


def test_what_one_pin_sends_another_receives_at_the_same_time(tmp_path, monkeypatch):
    monkeypatch.setattr(random, "Random", functools.partial(random.Random, 0))
    ends = {}
    with contextlib.ExitStack() as stack:
        for direction in ("in", "out"):
            sync, samples, wiring = Sync(direction=direction, pin=17, port=str(tmp_path)), Samples(), Wiring()
            sync.wire("sync", [samples.add_feed(*sync.feeds("sync"))], wiring)
            stack.enter_context(wiring.own_links["sync"].opened(lambda: time.monotonic() - 100))
            ends[direction] = samples, wiring.polls[0]
        sent_s = {}
        for tick in range(1000):
            ends["out"][1](tick / 200)
            sent_s.setdefault(ends["out"][0]["sync_count"], tick / 200)
            if len(sent_s) == 2 and "first" not in ends:
                began_s = time.monotonic()
                ends["in"][1](tick / 200)
                reading_s = time.monotonic() - began_s  # it reads two clocks, and may be held up between them
                ends["first"] = [ends[each][0]["sync_edge_s"] for each in ("in", "out")], ends["out"][0]["sync_doubt_s"]
    (received_s, edge_s), doubt_s = ends["first"]
    assert received_s == approx(edge_s, abs=doubt_s + reading_s + 0.001)
    gaps_s = np.diff(list(sent_s.values())[1:])
    assert GAPS_S[0] <= gaps_s.min() < gaps_s.max() <= GAPS_S[1] + 0.011
    assert (tmp_path / "17").read_text().endswith(" 0\n")


@pytest.mark.parametrize(("first", "count"), [(300, 8), (0, 1000), (990, 10)])
def test_a_capture_is_found_in_a_long_log_despite_drift_and_a_lost_pulse(first, count):
    ours_s = pulses(0, 1000)
    theirs_s = np.delete(ours_s[first : first + count] * (1 + 8e-5) - 42.0, 5)
    found = match(ours_s, theirs_s + np.random.default_rng(1).uniform(-0.0005, 0.0005, count - 1))
    assert found.pulses == count - 1
    assert found.offset_s + (1 + found.drift) * ours_s[[first, first + count - 1]] == approx(
        theirs_s[[0, -1]], abs=1e-3
    )


def test_even_pulses_and_another_runs_fit_nowhere():
    assert match(np.arange(100.0), np.arange(20.0) + 0.3) is None
    assert [match(pulses(0, 200), pulses(seed, 8)) for seed in range(1, 9)] == [None] * 8


def test_an_inverted_noisy_signal_gives_the_same_edges():
    edges_s, time_s = pulses(0, 9), np.arange(7000) / 1000
    volts = 5 - 4 * trace(edges_s, time_s) + np.random.default_rng(0).normal(0, 0.2, len(time_s))
    assert rising_edges(time_s, volts, brief=True) == approx(edges_s, abs=6e-4)


def test_a_trial_gets_the_clock_of_motion_capture(exoloop, tmp_path):
    time_s, edges_s, camera_s = np.arange(3000) / 200, pulses(0, 22), np.arange(5000) / 1000
    count = np.searchsorted(edges_s, time_s)
    signals = {
        "tick": np.arange(3000),
        "time_s": time_s,
        "left_hip_angle_rad": time_s / 100,
        "left_hip_heard_s": time_s,
    }
    signals |= {"sync_count": count, "sync_edge_s": np.r_[0, edges_s][count]}
    signals |= {"left_heel_switch": time_s > 7, "feet_heard_s": time_s}
    header = {"started_unix_s": 0, "device": {"rate_hz": 200, "sensors": {"sync": {"direction": "out"}}}}
    header |= {"mass_kg": 80, "bundle_sha256": "0", "model": None, "modes": ["level", "stairs"], "virtual": True}
    with (log := tmp_path / "run.mcap").open("wb") as file:
        writer = LogWriter(file.fileno(), header, list(signals))
        for row in np.column_stack(list(signals.values())).astype(float):
            writer.tick(row.tobytes())
        writer.event({"event": "order", "do": "mode", "name": "stairs", "tick": 1000, "time_s": 5.0})
        writer.finish()
    analog = pd.DataFrame({"time": camera_s, "Sync": 3.3 * trace(edges_s, camera_s + 6.25), "Fz": np.sin(9 * camera_s)})
    analog.to_csv(tmp_path / "analog.csv", index=False)
    command = (
        "data",
        "from-log",
        log,
        "--sync",
        tmp_path / "analog.csv",
        "--out",
        folder := tmp_path / "data/ann/walk_1",
    )
    refused = exoloop(*command, "--sync-column", "Fz")
    assert (refused.status, "cannot be matched in exactly one way" in refused.err, folder.exists()) == (2, True, False)
    assert exoloop(*command, "--json").json["sync"]["offset_s"] == approx(-6.25, abs=5e-4)
    trial = read_trial(folder)
    assert np.interp(1.0, trial.time_s, np.radians(-trial.values("hip_angle_l"))) == approx(0.0725, abs=1e-5)
    assert trial.time_s[trial.values("heel_switch_l").argmax()] == approx(0.755, abs=1e-3)
    assert pd.read_csv(folder / "Mode.csv")["mode"][[999, 1000]].tolist() == ["level", "stairs"]
    assert "synthetic" in (tmp_path / "data/source.json").read_text()
    started = exoloop("data", "from-log", log, "--sync-start", 2, "--out", folder.with_name("walk_2"), "--json")
    assert started.json["sync"]["offset_s"] == -edges_s[1]
