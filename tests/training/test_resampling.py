from pathlib import Path

import numpy as np
import pytest

from exo_runtime.errors import InputError
from exo_training.data import Trial
from exo_training.data.align import align
from exo_training.data.streams import ArrayStream


def stream(time_s, **columns):
    return ArrayStream(Path("stream.csv"), {"time": time_s, **columns})


def sine(hz, time_s):
    return np.sin(2 * np.pi * hz * time_s)


def brought_to_200_hz(time_s, values):
    clock_s = np.arange(800) / 200
    trial = Trial(Path("trial"), [stream(clock_s, hip_angle_l=clock_s), stream(time_s, other=values)])
    return trial.time_s, trial.values("other")


@pytest.mark.parametrize(("rate_hz", "above_hz"), [(1000, 195), (2000, 101), (333, 150), (100, 0), (60, 0)])
def test_what_fits_the_new_rate_stays_in_place_and_the_rest_does_not_fold_back(rate_hz, above_hz):
    own_s = np.arange(4 * rate_hz) / rate_hz
    time_s, values = brought_to_200_hz(own_s, sine(7, own_s) + sine(above_hz, own_s))
    np.testing.assert_allclose(values[40:760], sine(7, time_s[40:760]), atol=3e-3)


def test_uneven_times_are_followed():
    own_s = np.cumsum(np.random.default_rng(0).uniform(0.008, 0.028, 220))
    time_s, values = brought_to_200_hz(own_s, sine(1, own_s))
    np.testing.assert_allclose(values[10:700], sine(1, time_s[10:700]), atol=5e-3)


@pytest.mark.parametrize("rate_hz", [100, 1000])
@pytest.mark.parametrize("rows_dropped", [True, False])
def test_a_gap_is_masked_and_nothing_crosses_it(rate_hz, rows_dropped):
    own_s = np.arange(4 * rate_hz) / rate_hz
    own, kept = np.where(own_s < 2, 1.0, 5.0), (own_s <= 2 - 1 / rate_hz + 1e-9) | (own_s >= 2.05 - 1e-9)
    given = (own_s[kept], own[kept]) if rows_dropped else (own_s, np.where(kept, own, np.nan))
    values = brought_to_200_hz(*given)[1]
    assert np.isnan(values[400:410]).all()
    np.testing.assert_allclose(values[:399], 1, atol=1e-6)
    np.testing.assert_allclose(values[410:790], 5, atol=1e-6)


def knee(time_s, kicks=True):
    """Strides that are all alike, after three kicks."""
    kicking = sum(np.exp(-(((time_s - at_s) / 0.2) ** 2)) for at_s in (2, 3.1, 3.9))
    return -60 * kicking * kicks - 30 * (1 - np.cos(2 * np.pi * time_s)) * ((time_s > 5) | (not kicks))


def aligned(shift_s, kicks=True, gain=1.0, **options):
    sensor_s, camera_s = np.arange(660) / 55, np.arange(1000) / 100
    encoder = stream(sensor_s, knee=knee(sensor_s, kicks) + 4 + np.random.default_rng(0).normal(0, 0.3, 660))
    return align(
        encoder, "knee", stream(camera_s + 50 * kicks, knee=gain * knee(camera_s + shift_s, kicks)), "knee", **options
    )


@pytest.mark.parametrize("shift_s", [-0.7312, 0.0, 1.2345])
def test_the_shift_is_found_to_a_millisecond(shift_s):
    assert aligned(shift_s).shift_s == pytest.approx(shift_s - 50, abs=1e-3)


def test_a_doubtful_alignment_is_refused():
    with pytest.raises(InputError, match="fit equally well"):
        aligned(0.2, kicks=False)
    assert aligned(0.2, kicks=False, max_shift_s=0.4).shift_s == pytest.approx(0.2, abs=1e-3)
    with pytest.raises(InputError, match="opposite signs"):
        aligned(0.2, gain=-1)
