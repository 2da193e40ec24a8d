"""The sweeps of `bench mishaps`: their cases, each bound from both sides, and the quick part itself."""

import json

import numpy as np
import pytest
from pytest import approx

from exo_rig.benchmarks.mishaps.judging import judge
from exo_rig.benchmarks.mishaps.sweeps import SWEEPS, swept_rows, wearers
from exo_rig.benchmarks.mishaps.takes import Record
from exo_rig.benchmarks.mishaps.worst import plot, table, worst_by_sweep
from exo_rig.virtual import Scene
from exo_rig.virtual.mishap import Mishap
from exo_runtime.device.files import parse_device, preset_text

ANKLE = parse_device(preset_text("ankle"), "ankle")
ROWS = list(swept_rows(SWEEPS, wearers(Scene(), ())))
TIME_S = np.arange(800) / 200
# The bounds that the presets do not keep. Remove an entry once its cases pass.
KNOWN_TO_FAIL = (
    *(f"{kind}=0.04 mid-walk" for kind in ("trip", "fall", "lift")),  # the load goes faster than the drum can let go
    "with delay:insole=0.04 fall=",  # nothing shows the fall in time
    "delay:board=",  # the insole and the encoder are both late
)


def row_of(*mishaps, mid_walk=True):
    return next(row for row in ROWS if (row.mishaps, row.mid_walk) == (mishaps, mid_walk))


def between(from_s, to_s):
    return (from_s <= TIME_S) & (to_s > TIME_S)


def made_up(pull_nm=0.0, events=(), **truths):
    """Four seconds of the left ankle's pull. Its foot is in the air for the last 0.4 s of each."""
    truth = {"time_s": TIME_S, "left_true_load": 1.0 * (TIME_S % 1 < 0.6), "right_true_load": 1 + 0 * TIME_S}
    for side, torque_nm in (("left", -pull_nm + 0 * TIME_S), ("right", 0 * TIME_S)):
        truth |= {f"{side}_ankle_{what}_nm": torque_nm for what in ("torque", "produced")}
        truth |= {f"{side}_ankle_{what}_angle_rad": 0 * TIME_S for what in ("true", "motor")}
    signals = {"left_insole_force_y_n": 0 * TIME_S, "left_trust_share": 1 + 0 * TIME_S}
    return Record(signals, truth | truths, list(events), 0.0)


def judged(row, *arguments, **truths):
    return judge(ANKLE, row, 0.0, made_up(*arguments, **truths), made_up())


def fault(name, time_s):
    return [{"event": "fault", "fault": name, "message": "", "time_s": time_s, "tick": round(200 * time_s)}]


def test_every_case_has_its_own_name_and_can_be_read():
    assert len({row.name for row in ROWS}) == len(ROWS)
    for row in ROWS:
        assert list(map(Mishap.read, row.mishaps))
    assert {row.sweep for row in ROWS if not row.mid_walk} == {sweep for sweep in SWEEPS if not sweep.standing}


def test_a_whole_name_chooses_one_case_and_quick_is_a_small_part(exoloop):
    def listed(*words):
        return exoloop("bench", "mishaps", "--list", "--json", *words).json["rows"]

    name = row_of("gaps:insole=0.1").name
    assert listed("--only", name) == [name]
    assert 100 < len(listed("--quick")) < len(listed()) / 5


def test_data_adds_two_recorded_walkers(exoloop, real_data):
    names = exoloop("bench", "mishaps", "--list", "--json", "--data", real_data / "tasks").json["rows"]
    assert {name.split()[2] for name in names if "/walk" in name} == {"W01/walk_1", "W02/walk_1"}
    assert exoloop("bench", "mishaps", "--list", "--data", real_data / "running").status == 2


@pytest.mark.parametrize(
    ("mishap", "mid_walk", "swings_nm", "passes"),
    [
        ("delay:insole=0.04", False, (9.9, 9.9), True),
        ("delay:insole=0.04", False, (0, 10.1), False),
        ("delay:insole=0.04", True, (19.9, 9.9), True),
        ("delay:insole=0.04", True, (20.1, 0), False),
        ("delay:insole=0.04", True, (10.1, 10.1), False),
        ("trip=0.04", True, (19.9, 19.9), True),
        ("trip=0.04", True, (20.1, 0), False),
    ],
)
def test_the_bound_on_an_unloaded_foot(mishap, mid_walk, swings_nm, passes):
    pull_nm = 50 * between(0.3, 0.6) + swings_nm[0] * between(0.6, 0.7) + swings_nm[1] * between(1.6, 1.7)
    result = judged(row_of(mishap, mid_walk=mid_walk), pull_nm)
    assert (result.swing_nm, result.failures) == (max(swings_nm), [] if passes else ["torque in swing"])


def test_the_other_bounds_from_both_sides():
    def failures(mishap, *arguments, **truths):
        return judged(row_of(mishap), *arguments, **truths).failures

    assert failures("scale:gauge=0.7", 56.6 * between(0.3, 0.5)) == []
    assert failures("scale:gauge=0.7", 56.8 * between(0.3, 0.5)) == ["over max_nm"]
    assert failures("empty", left_ankle_true_angle_rad=7.9 * TIME_S) == []
    assert failures("empty", left_ankle_true_angle_rad=-8.1 * TIME_S) == ["the empty frame was too fast"]
    lifted = dict.fromkeys(("left_true_load", "right_true_load"), 1.0 * between(0, 1))
    assert failures("lift=0.04", 5 * between(0, 1.49), **lifted) == []
    assert failures("lift=0.04", 5 * between(0, 1.52), **lifted) == ["torque with both feet in the air"]
    silent = fault("motor_silent", 0.2)
    assert failures("silent:left_ankle", 40 * between(0, 0.45), silent, left_ankle_motor_angle_rad=TIME_S) == []
    assert failures("silent:left_ankle", 40 * between(0, 0.47), silent) == ["torque long after the fault"]
    assert failures("silent:left_ankle", 0, silent, right_ankle_motor_angle_rad=TIME_S) == ["a drum left its range"]
    for name in ("joint_range", "overspeed"):
        assert failures("hurry=0.1", 0, fault(name, 1.0)) == ["only a joint's range or speed ended it"]


def test_the_rate_of_a_stop_is_measured():
    harm = judged(
        row_of("stale:left_board"), np.clip(40 - 200 * (TIME_S - 0.2), 0, 40), fault("sensor_silent", 0.2)
    ).harm
    assert (harm.stop_s, harm.stop_nm_s) == approx((0.19, 200), abs=0.011)


def test_a_case_that_was_noticed_is_left_out_of_the_unnoticed_torque():
    small, large = row_of("delay:insole=0.04"), row_of("delay:insole=0.15")
    withheld = [{"event": "note", "about": "trust", "message": "no torque", "time_s": 1.0}]
    worst = worst_by_sweep(
        {small: judged(small, 8 * between(0, 1)), large: judged(large, 30 * between(0, 1), withheld)}
    )
    sizes = worst["ankle delay:insole=X"]["sizes"]
    assert [(size["worst_nm"], size["unnoticed_nm"]) for size in sizes] == [(8, 8), (30, None)]
    assert large.name in table(worst)[-1]
    assert len(plot(worst).axes) == 1


@pytest.mark.slow
def test_the_quick_part_breaks_no_bound_but_the_known_ones(exoloop, tmp_path):
    found = exoloop("bench", "mishaps", "--quick", "--out", tmp_path, "--json").json
    assert json.loads((tmp_path / "results.json").read_text()) == found
    assert (tmp_path / "unnoticed.png").read_bytes().startswith(b"\x89PNG")
    assert all(control["passed"] for control in found["controls"].values())
    assert [name for name in found["failed"] if not any(words in name for words in KNOWN_TO_FAIL)] == []
