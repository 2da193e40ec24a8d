import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from exo_rig.synthetic import Person, walk
from exo_training.data.strides import heel_strikes, hip_extensions, whole_strides
from exo_training.outcomes.order import block_size, condition_orders

MASS_KG, STRIDE_S, SWING_RAD = 80.0, 1.25, 0.4
# A moment of amplitude 1 in step with the velocity does this much work in a cycle, all of it positive.
CYCLE_J_KG = np.pi * SWING_RAD


def write_trial(folder, share=0.0, kind="measured", insole=True):
    """The hip drives and the knee brakes. The exoskeleton gives `share` of each moment."""
    time_s = np.arange(1200) / 200
    turn = 2 * np.pi * time_s / STRIDE_S
    table = {
        "time": time_s,
        "hip_angle_r": -np.degrees(SWING_RAD * np.sin(turn)),  # the files have hip extension positive
        "hip_flexion_r_moment": np.cos(turn),
        "knee_angle_r": np.degrees(SWING_RAD * np.sin(turn)),
        "knee_angle_r_moment": -np.cos(turn),
    }
    if share:
        table |= {f"{joint}_angle_r_torque_{kind}": -share * MASS_KG * np.cos(turn) for joint in ("hip", "knee")}
    if insole:
        table["insole_r_force_y"] = 800.0 * (np.sin(turn - 1) > 0)
    folder.mkdir(parents=True)
    pd.DataFrame(table).to_csv(folder / "trial.csv", index=False)
    return folder


def test_work_is_the_integral_of_positive_power_less_the_exoskeletons(tmp_path, exoloop):
    write_trial(tmp_path / "data/S1/=off")
    write_trial(tmp_path / "data/S1/on", share=0.2)
    (tmp_path / "data/subjects.csv").write_text(f"subject,mass_kg\nS1,{MASS_KG}\n")
    result = exoloop("outcome", "work", tmp_path / "data", "--reference", "=off", "--out", tmp_path / "w.csv", "--json")
    off, on = result.json["trials"]
    assert (off["cycles"], off["per"], off["subtracted"]) == (4, "stride", "nothing")
    assert (off["hip_j_kg"], off["knee_j_kg"]) == approx((CYCLE_J_KG, 0), abs=1e-3)
    assert off["total_w_kg"] == approx(CYCLE_J_KG / STRIDE_S, rel=1e-3)
    assert (on["total_j_kg"], on["change"]) == approx((0.8 * CYCLE_J_KG, -0.2), rel=1e-3)
    assert pd.read_csv(tmp_path / "w.csv").trial.tolist() == ["'=off", "on"]
    alone = exoloop("outcome", "work", tmp_path / "data/S1/on", "--torque", "none", "--json").json["trials"]
    assert [trial["total_j_kg"] for trial in alone] == [off["total_j_kg"]]


def test_a_stride_with_a_gap_is_left_out(tmp_path, exoloop):
    path = write_trial(tmp_path / "trial") / "trial.csv"
    table = pd.read_csv(path)
    table.loc[400:500, "knee_angle_r_moment"] = np.nan
    table.to_csv(path, index=False)
    (trial,) = exoloop("outcome", "work", path.parent, "--mass", MASS_KG, "--json").json["trials"]
    assert (trial["cycles"], trial["total_j_kg"]) == approx((3, CYCLE_J_KG), rel=1e-3)
    assert "would be incomplete" in exoloop("outcome", "work", path.parent, "--mass", MASS_KG, "--repetitions", 5).err


def test_without_strides_repetitions_are_given_not_guessed(tmp_path, exoloop):
    words = ["outcome", "work", write_trial(tmp_path / "squat", insole=False), "--mass", MASS_KG]
    assert "give --repetitions" in exoloop(*words).out
    (trial,) = exoloop(*words, "--repetitions", 4, "--json").json["trials"]
    assert trial["total_j_kg"] == approx(trial["total_w_kg"] * 6 / 4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give --mass"),
        (["--mass", 80], "give --torque desired or none"),
        (["--mass", 80, "--side", "left"], "no column"),
        (["--mass", 80, "--joints", "hop"], "did you mean 'hip'"),
    ],
)
def test_work_refuses_what_is_unclear(tmp_path, exoloop, words, message):
    result = exoloop("outcome", "work", write_trial(tmp_path / "S1/on", 0.2, "desired"), *words)
    assert result.status == 2
    assert message in result.err


def test_strides_are_the_body_models():
    person = Person.random(1)
    bout = walk(person, np.full(1600, 1.3), rate_hz=200)
    true_s = np.array(bout.heel_strikes_s["right"])
    force_n, hip_rad = bout.signals["right_insole_force_y_n"], bout.signals["right_hip_angle_rad"]
    strides = whole_strides(heel_strikes(force_n, person.mass_kg, 200), force_n, 200)
    assert len(strides) >= len(true_s) - 2 > 3
    assert np.abs(strides[:, :1] / 200 - true_s).min(axis=1).max() < 0.05
    by_hip = whole_strides(hip_extensions(hip_rad, 200), hip_rad, 200)
    assert np.diff(by_hip).mean() == approx(np.diff(strides).mean(), rel=0.03)


@pytest.mark.parametrize("laces_n", [0, 90])
def test_laces_a_bounce_a_scuff_and_a_gap_make_no_strides(laces_n):
    force_n = np.where(np.arange(800) % 100 >= 40, 700.0, 0.0)
    force_n[160:165], force_n[210:220], force_n[470:490] = 0, 100, np.nan
    strikes = heel_strikes(force_n + laces_n, 70, 100)
    assert strikes.tolist() == list(range(40, 800, 100))
    assert whole_strides(strikes, force_n, 100)[:, 0].tolist() == [40, 140, 240, 340, 540, 640]


@given(st.integers(2, 7), st.integers(0, 2**32 - 1))
def test_a_block_balances_places_and_what_comes_before(count, seed):
    names = list("ABCDEFG"[:count])
    orders = condition_orders(names, block_size(count), seed)
    assert all(sorted(order[:count]) == names and order == order[::-1] for order in orders)
    places = Counter(place for order in orders for place in enumerate(order[:count]))
    pairs = Counter(pair for order in orders for pair in itertools.pairwise(order[:count]))
    assert (len(places), len(set(places.values()))) == (count**2, 1)
    assert (len(pairs), len(set(pairs.values()))) == (count * (count - 1), 1)
    assert condition_orders(names, 40, seed)[: len(orders)] == orders


@given(st.integers(2, 6), st.integers(0, 2**32 - 1))
def test_one_condition_can_be_kept_at_the_ends(count, seed):
    orders = condition_orders("ABCDEF"[:count], block_size(count, True), seed, at_end="A", mirrored=False)
    assert Counter(order.index("A") for order in orders) == dict.fromkeys((0, count - 1), len(orders) // 2)
    assert len(set(map(tuple, orders))) == len(orders)


def test_the_printed_seed_draws_the_order_again(tmp_path, exoloop):
    words = ["outcome", "order", "off,zero", "on", "--subjects", 10, "--json"]
    first = exoloop(*words, "--out", tmp_path / "order.csv").json
    assert exoloop(*words, "--seed", first["seed"]).json == first
    assert pd.read_csv(tmp_path / "order.csv").filter(like="trial").to_numpy().tolist() == first["orders"]
    assert len({str(exoloop(*words, "--seed", seed).json["orders"]) for seed in range(3)}) == 3
    assert [
        exoloop("outcome", "order", *bad).status for bad in (["on"], ["on", "on"], ["a", "b", "--at-end", "c"])
    ] == [2] * 3


def test_work_takes_the_persons_angle_and_not_the_encoders(tmp_path, exoloop):
    path = write_trial(tmp_path / "trial") / "trial.csv"
    table = pd.read_csv(path)
    table.assign(mocap_hip_angle_r=table.hip_angle_r, hip_angle_r=0.7 * table.hip_angle_r).to_csv(path, index=False)
    (trial,) = exoloop("outcome", "work", path.parent, "--mass", MASS_KG, "--json").json["trials"]
    assert (trial["hip_j_kg"], trial["angles"]) == (approx(CYCLE_J_KG, abs=1e-3), "mocap_hip_angle_r knee_angle_r")
