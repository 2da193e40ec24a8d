import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

from exo_runtime.errors import InputError
from exo_runtime.firmware import AnkleCurve, NaturalSpline, PchipSpline

HIP, KNEE, ANKLE = PchipSpline("hip", 20, blend_steps=20), NaturalSpline("knee", 20), AnkleCurve("ankle", 54)
PHASES = np.linspace(0, 1, 601)


@pytest.fixture(scope="module")
def firmware(load):
    return load([HIP, KNEE, ANKLE])


def run(block, phases=PHASES):
    return np.array([block.step(phase) for phase in phases.tolist()])


@st.composite
def nodes(draw):
    """Up to 32, as close as they may be or far apart, with a peak from 1 % of full scale to all of it."""
    places = draw(st.lists(st.integers(0, 126), min_size=2, max_size=32, unique=True))
    values = np.array(draw(st.lists(st.floats(-1, 1), min_size=len(places), max_size=len(places))))
    values[0] = draw(st.sampled_from([-1, 1]))
    return np.sort(places) / 127.3 + draw(st.floats(0, 0.01)), values * draw(st.sampled_from([0.2, 5, 20]))


def assert_close(firmware, spec, found, expected):
    assert np.abs(found - expected).max() <= min(1e-3 * np.abs(expected).max(), firmware.error_bounds[spec.name])


@given(nodes())
def test_pchip_is_scipys_through_repeated_strides(firmware, given_nodes):
    phases, values = given_nodes
    block = firmware.block(HIP)
    block.set_nodes(phases, values)
    reference = PchipInterpolator(np.concatenate([phases - 1, phases, phases + 1]), np.tile(values, 3))
    found = run(block)
    assert_close(firmware, HIP, found, reference(PHASES))
    assert found[0] == found[-1]


@given(nodes())
def test_the_natural_spline_is_scipys(firmware, given_nodes):
    phases, values = given_nodes
    block = firmware.block(KNEE)
    block.set_nodes(phases, values)
    at = np.concatenate([PHASES, phases])
    expected = CubicSpline(phases, values, bc_type="natural")(np.clip(at, phases[0], phases[-1]))
    assert_close(firmware, KNEE, run(block, at), np.clip(expected, -20, 20))


@given(st.floats(0.5, 54), st.sampled_from([-1, 1]), st.floats(0.4, 0.55), st.floats(0.1, 0.4), st.floats(0.05, 0.45))
def test_the_ankle_curve_is_two_cubics_and_exactly_zero_outside(firmware, peak, sign, peak_phase, rise, fall):
    block = firmware.block(ANKLE)
    block.set_shape(sign * peak, peak_phase, rise, fall)
    knots = [peak_phase - rise, peak_phase, peak_phase + fall]
    found = sign * run(block)
    assert_close(firmware, ANKLE, found, CubicHermiteSpline(knots, [0, peak, 0], [0] * 3)(np.clip(PHASES, *knots[::2])))
    assert found.min() == 0
    assert not found[(knots[0] > PHASES) | (knots[2] < PHASES)].any()


def test_a_closing_node_is_the_first_node(firmware):
    closed, unclosed = firmware.block(HIP), firmware.block(HIP)
    closed.set_nodes([0, 0.3, 0.6, 1], [2, -5, 7, 2])
    unclosed.set_nodes([0, 0.3, 0.6], [2, -5, 7])
    assert (run(closed) == run(unclosed)).all()
    assert closed.step(-3.0) == closed.step(1e9) == 2


@given(st.lists(st.tuples(st.floats(-20, 20), st.integers(0, 45)), min_size=1, max_size=8))
def test_new_nodes_never_make_the_torque_jump(firmware, changes):
    block = firmware.block(HIP)
    torques = [block.step(0.4)]
    for level, steps in changes:
        block.set_nodes([0.1, 0.6], [level, level])
        torques += [block.step(0.4) for _ in range(steps)]
    torques += [block.step(0.4) for _ in range(2 * HIP.blend_steps)]
    assert np.abs(np.diff(torques)).max() <= 40 / HIP.blend_steps + 1e-5
    assert torques[-1] == pytest.approx(changes[-1][0], abs=1e-5)


def test_a_fade_gives_no_torque_where_neither_curve_has_any(firmware):
    block = firmware.block(ANKLE)
    block.set_shape(50, 0.5, 0.3, 0.1)
    assert block.step(0.5) == 50
    block.set_shape(10, 0.5, 0.3, 0.1)
    assert block.step(0.5) == 49
    assert block.step(0.7) == 0
    block.reset()
    assert block.step(0.5) == 10


@pytest.mark.parametrize(
    ("spec", "parameters", "reason"),
    [
        (HIP, ([0.5], [1]), "needs 2 to 32 nodes"),
        (HIP, ([0.1, 0.5], [1]), "2 phases and 1 values"),
        (HIP, (np.arange(33) / 33, [0] * 33), "needs 2 to 32 nodes"),
        (HIP, ([0, 0.5, 1], [1, 2, 3]), "must have one value"),
        (HIP, ([0.001, 0.5, 0.999], [1, 2, 3]), "from the last to the first"),
        (KNEE, ([0.5, 0.1], [1, 2]), "after the one before"),
        (KNEE, ([0.5, 0.501], [1, 2]), "after the one before"),
        (KNEE, ([10, 50], [1, 2]), "a phase is 10"),
        (KNEE, ([0.1, 0.5], [1, 20.1]), "a value is 20.1"),
        (KNEE, ([0.1, 0.5], [1, np.nan]), "a value is nan"),
        (ANKLE, (55, 0.5, 0.2, 0.1), "peak is 55"),
        (ANKLE, (30, 0.5, 0.6, 0.1), "rise is 0.6"),
        (ANKLE, (30, 0.5, 0.2, 0), "fall is 0"),
    ],
)
def test_an_impossible_curve_is_refused_and_changes_nothing(firmware, spec, parameters, reason):
    block = firmware.block(spec)
    with pytest.raises(InputError, match=reason):
        (block.set_shape if spec is ANKLE else block.set_nodes)(*parameters)
    assert not run(block).any()
