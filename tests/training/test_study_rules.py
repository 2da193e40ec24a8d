from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from exo_training.data import TrialEntry
from exo_training.moments.scores import Recording
from exo_training.moments.settings import PAPER_SENSORS
from exo_training.studies.baseline import fit_baseline, legs_of
from exo_training.studies.sensors import ablations
from exo_training.studies.source import Source
from exo_training.studies.statistics import paired_p, repeated_anova_p
from exo_training.studies.tasks import generalisation_gain, saturating_count
from exo_training.studies.tune import first_stage, second_stage

SOURCE = Source(Path(), (), (), ("insole_force_y", "hip_angle"), ("hip",), 200.0, "")


def scores(seed, subjects=8):
    rng = np.random.default_rng(seed)
    return pd.Series(np.arange(subjects) + rng.normal(0.3 * seed, 0.5, subjects))


def test_paired_tests_pair_by_subject_and_are_corrected():
    first, second = scores(0), scores(2)
    expected = stats.ttest_rel(first, second).pvalue
    assert paired_p(first, second[::-1]) == approx(expected)
    assert paired_p(first, second, 6) == approx(6 * expected)
    assert paired_p(first, first) == paired_p(first, second, 10**6) == 1
    assert np.isnan(paired_p(first[:1], second))


def test_the_main_effect_is_that_of_a_linear_model_with_a_term_for_each_subject():
    conditions = [scores(seed) for seed in range(3)]
    people, levels = np.tile(np.eye(8), (3, 1)), np.repeat(np.eye(3), 8, axis=0)[:, 1:]
    without, within = (np.linalg.lstsq(x, np.concatenate(conditions))[1][0] for x in (people, np.c_[people, levels]))
    assert repeated_anova_p(conditions) == approx(stats.f.sf((without - within) / 2 / (within / 14), 2, 14))


def legs(stride_steps, moment):
    """Stance is the first 60 % of a stride. The angle has a pace of its own, so it tells nothing of the phase."""
    steps = np.arange(1500)
    phase, angle_rad = steps / stride_steps % 1, 0.5 * np.sin(steps / 47)
    inputs = np.column_stack([10 * (phase < 0.6), angle_rad])
    labels = moment(phase, angle_rad, 0.5 * 200 / 47 * np.cos(steps / 47))[:, None]
    return legs_of(SOURCE, Recording(TrialEntry("S", "a", "a", Path()), np.float32([inputs]), np.float32([labels])))


def test_the_cyclic_baseline_is_the_mean_curve_at_any_pace():
    def curve(size):
        return lambda phase, *_: size * np.sin(2 * np.pi * phase)

    baseline, (new,) = fit_baseline(legs(200, curve(0.5)) + legs(200, curve(1.5))), legs(150, curve(1))
    assert baseline.kind == "cyclic"
    assert np.isnan(baseline.estimate(new)[:150]).all()  # before the first heel strike
    assert baseline.estimate(new)[150:1350] == approx(new.moments[150:1350], abs=0.03)


def test_the_impedance_baseline_is_a_spring_and_damper_in_stance():
    (leg,) = legs(200, lambda phase, angle, velocity: (0.3 - 2 * angle - 0.1 * velocity) * (phase < 0.6))
    baseline = fit_baseline([leg])
    assert baseline.kind == "impedance"
    assert baseline.gains[0] == approx([-2, -0.1, 0.3], abs=1e-3)
    assert not baseline.estimate(leg)[120:200].any()


def test_a_tasks_gain_leaves_its_own_error_out():
    before, after = pd.Series({"a": 0.5, "b": 0.4, "c": 0.9}), pd.Series({"c": 0.1, "b": 0.3, "a": 0.3})
    assert generalisation_gain(before, after, "c") == approx(0.15)


@pytest.mark.parametrize(("gains", "count"), [([80, 14, 2, 4], 3), ([80, 16, 4], 2), ([5, -1], 1), ([-1, -1], 0)])
def test_saturation_is_over_95_percent_of_the_whole_gain(gains, count):
    assert saturating_count(gains) == count


def test_the_ablations_are_the_papers_five_unless_they_coincide():
    assert sorted(map(len, ablations(PAPER_SENSORS).values())) == [1, 2, 2, 4, 5]
    assert ablations(["thigh_imu", "hip_encoder"]) == {"IMUs only": ("thigh_imu",), "encoders only": ("hip_encoder",)}


def test_the_search_spaces_are_the_papers():
    shapes, grid = first_stage((1e-6, 1e-3))["shape"].choices, second_stage((1e-6, 1e-3))
    assert {"2x10", "5x5", "6x2"} <= set(shapes)
    assert not {"5x6", "6x3", "4x10"} & set(shapes)  # over 250 samples
    assert {each["learning_rate"] for each in grid} == {5e-6, 1e-5, 5e-5}
    assert len({str(each) for each in grid}) == 4 * 4 * 3 * 2 * 3
