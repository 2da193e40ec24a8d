import numpy as np
import pytest
from scipy import signal

from exo_firmware import build_firmware
from exo_runtime.errors import InputError
from exo_runtime.firmware import Butterworth

RANGE_NM = 120.0
SETTINGS = [(order, cutoff, rate) for order in (1, 2, 5, 8) for cutoff, rate in ((1, 1000), (10, 200), (20, 100))]
SETTINGS += [(16, 1, 1000), (32, 20, 100), (4, 49, 100), (2, 0.05, 1000)]
FILTERS = [Butterworth(f"filter{index}", RANGE_NM, *settings) for index, settings in enumerate(SETTINGS)]
every_filter = pytest.mark.parametrize("spec", FILTERS, ids=map(str, SETTINGS))


@pytest.fixture(scope="module")
def firmware(load):
    return load(FILTERS)


def run(block, inputs):
    return np.array([block.step(value) for value in inputs.tolist()])


@every_filter
def test_a_filter_stays_within_its_bound_of_scipy(firmware, spec):
    sections = signal.butter(spec.order, spec.cutoff_hz, fs=spec.rate_hz, output="sos")
    steps = 8000
    # The signs of the impulse response, reversed, drive the output as far as any input can.
    worst = np.sign(signal.sosfilt(sections, signal.unit_impulse(steps)))[::-1]
    at_cutoff = np.sin(2 * np.pi * spec.cutoff_hz / spec.rate_hz * np.arange(steps))
    inputs = RANGE_NM * np.concatenate([worst, -worst, at_cutoff, np.random.default_rng(0).uniform(-1, 1, steps)])
    error = np.abs(run(firmware.block(spec), inputs) - signal.sosfilt(sections, inputs)).max()
    assert error <= firmware.error_bounds[spec.name] <= 1e-3


@every_filter
def test_a_filter_settles_exactly(firmware, spec):
    block = firmware.block(spec)
    slowest = np.abs(signal.butter(spec.order, spec.cutoff_hz, fs=spec.rate_hz, output="zpk")[1]).max()
    steps = int(-32 / np.log(slowest)) + 200
    for level in (-RANGE_NM, 0.0):
        assert (run(block, np.full(steps, level))[-100:] == level).all()


def test_an_input_past_full_scale_saturates(firmware):
    spec = FILTERS[4]
    signs = np.repeat([1.0, -1.0, 1.0], 50)
    assert (run(firmware.block(spec), 1e300 * signs) == run(firmware.block(spec), RANGE_NM * signs)).all()


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        (Butterworth("wide", 1e6, 4, 1, 1000), "over its tolerance of 0.001"),
        (Butterworth("fine", 100, 2, 10, 200, tolerance=1e-9), "over its tolerance of 1e-09"),
        (Butterworth("slow", 100, 2, 1e-5, 1000), "ring for too long"),
        (Butterworth("edge", 100, 2, 99.99999, 200), "ring for too long"),
    ],
)
def test_a_design_that_cannot_meet_its_bound_is_refused(tmp_path, spec, reason):
    with pytest.raises(InputError, match=f"block {spec.name}: .*{reason}"):
        build_firmware(tmp_path / "out", [spec])
    assert not list(tmp_path.iterdir())
