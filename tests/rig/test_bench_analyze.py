"""`rig analyze`, on recordings from SciPy's filters and from a real bench."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal

from exo_rig.bench import results

TIME_S = np.arange(0, 21, 0.01)
RAMP_NM = 1.5 * TIME_S


def delivered(command_nm, gain, most_nm=np.inf):
    return np.clip(gain * command_nm, -most_nm, most_nm) + np.random.default_rng(0).normal(0.1, 0.05, len(command_nm))


@pytest.fixture
def analyze(exoloop, tmp_path, monkeypatch):
    def run(command_nm, measured_nm, *options, time=TIME_S, page=False):
        if not page:  # drawing takes longer than all the rest
            monkeypatch.setattr(results.Result, "section", lambda _: None)
            monkeypatch.setattr(results, "write_page", lambda *_: None)
        path, rows = tmp_path / "<b>.csv", np.column_stack([time, command_nm, measured_nm])
        np.savetxt(path, rows, delimiter=",", header="t,asked,got", comments="")
        columns = ("--time", "t", "--command", "asked", "--measured", "got")
        return exoloop("rig", "analyze", path, *columns, "--out", tmp_path / "rig", "--json", *options)

    return run


@pytest.mark.parametrize(
    ("name", "gain", "plateau_nm"), [("stall_ramp", 0.56, 13.5), ("saturation_wrap", 0.53, 13.7), ("steps", 1.07, None)]
)
def test_real_logs(analyze, real_data, name, gain, plateau_nm):
    time, command_nm, measured_nm, reported_nm = np.loadtxt(
        real_data / "bench" / f"{name}.csv", delimiter=",", skiprows=1, usecols=range(4), unpack=True
    )
    found = analyze(command_nm, measured_nm, time=time).json
    assert (found["gain"], found["reversed"]) == (approx(gain, abs=0.04), True)
    assert found["saturation_nm"] == approx(plateau_nm, abs=0.5)
    assert list(analyze(reported_nm, measured_nm, time=time).json["wrapped"]) == ["asked"] * ("wrap" in name)


@pytest.mark.parametrize(
    ("command_nm", "most_nm"),
    [
        (RAMP_NM, None),
        (RAMP_NM, 22.0),
        (-2 * RAMP_NM, 9.0),
        (20 * signal.sawtooth(TIME_S, 0.5), 11.0),
        (np.repeat([0, 1, -1, 5, -5, 20, -20], 300), 13.0),
        (5.0 * (TIME_S > 3), None),
    ],
    ids=["ramp", "late plateau", "early plateau", "triangle", "steps", "one step"],
)
def test_gain_and_plateau_of_any_command(analyze, command_nm, most_nm):
    found = analyze(command_nm, delivered(command_nm, 0.8, most_nm or np.inf)).json
    assert found["gain"] == approx(0.8, abs=0.01)
    assert found["saturation_nm"] == approx(most_nm, abs=0.2)
    assert (found["reversed"], found["wrapped"], found["released_s"]) == (False, {}, None)


def test_a_reversed_sensor_that_wraps_and_a_release_are_found_and_told(analyze):
    measured_nm = (18 - delivered(RAMP_NM * (TIME_S < 19), 0.8)) % 36 - 18
    measured_nm[400] = np.nan
    found = analyze(RAMP_NM, measured_nm).json
    assert (found["gain"], found["released_s"]) == approx((0.8, 19), abs=0.02)
    assert all(word in " ".join(found["notes"]) for word in ("reversed", "wraps", "torque ends"))


def test_an_untared_sensor_with_error_codes_in_other_units(analyze):
    measured_nm = delivered(RAMP_NM, 0.56, 13.5) + 4
    measured_nm[[300, 900]] = -9999
    options = ("--time-unit", "ms", "--measured-scale", "0.01")
    found = analyze(RAMP_NM, 100 * measured_nm, *options, time=1e3 * TIME_S + 1.7e12).json
    assert (found["gain"], found["saturation_nm"]) == approx((0.56, 13.5), rel=0.02)


def test_a_chirp_gives_delay_and_bandwidth_and_a_page(analyze, tmp_path):
    time_s = np.arange(0, 6, 0.002)
    command_nm = 3 * signal.chirp(time_s, 0.5, 6, 60, "logarithmic", phi=-90)
    _, lagged_nm, _ = signal.lsim(signal.butter(2, 2 * np.pi * 25, analog=True), command_nm, time_s, interp=False)
    measured_nm = delivered(np.r_[np.zeros(8), lagged_nm[:-8]], 0.9)
    found = analyze(command_nm, measured_nm, "--latency", "0.004", time=time_s, page=True).json
    assert (found["gain"], found["delay_s"], found["bandwidth_hz"]) == approx((0.9, 0.012, 25), rel=0.03)
    page = (tmp_path / "rig" / "report.html").read_text()
    assert (page.count("data:image/png"), "<b>" in page) == (4, False)


def test_noise_has_no_gain(analyze):
    ran = analyze(RAMP_NM, delivered(RAMP_NM, 0))
    assert (ran.status, ran.json["gain"], list(ran.json["failures"])) == (1, None, ["response"])


@pytest.mark.parametrize(
    ("command_nm", "time", "options", "named"),
    [
        (RAMP_NM, 1e3 * TIME_S, (), "--time-unit"),
        (RAMP_NM, TIME_S % 10, (), "line 1002, column 't': time runs backwards"),
        (RAMP_NM, TIME_S, ("--measured", "gott"), "did you mean 'got'"),
        (RAMP_NM, TIME_S, ("--measured", "asked"), "three different"),
        (RAMP_NM * 0, TIME_S, (), "never changes"),
        (RAMP_NM * np.nan, TIME_S, (), "under 20 numbers"),
    ],
)
def test_bad_tables_get_one_message(analyze, tmp_path, command_nm, time, options, named):
    ran = analyze(command_nm, RAMP_NM, *options, time=time)
    assert ran.status == 2
    assert named in ran.json["error"]
    assert not (tmp_path / "rig").exists()
