"""Whose files are which, and why a file is refused."""

import ctypes
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exo_runtime.errors import InputError
from exo_training.mocap.c3d import read_analog
from exo_training.mocap.folder import FolderScan
from exo_training.mocap.native import isolated
from exo_training.mocap.trc import read_trc
from tests.mocap import lab as made
from tests.mocap.lab import squat, two_plates, walk, write_c3d, write_forces, write_trc

WALK, STANDING = walk(1.9), squat(0.02, 0.0)
BRIEF = {name: path[::20] for name, path in WALK.markers().items()}


@pytest.mark.parametrize(
    ("files", "people"),
    [
        ("Static/s Straight/w Turn/w", ["P1"]),
        ("s one/w two/w", ["P1"]),
        ("one/w two/w", ["P1"]),
        ("one/w two/W", ["one", "two"]),
        ("A/s A/w B/day/s B/day/w", ["A", "B"]),
        ("x/A/s x/A/w x/B/s x/B/w y/A/s y/A/w y/C/s y/C/w", ["x_A", "B", "y_A", "C"]),
    ],
)
def test_folders_are_people_unless_they_hold_parts_of_one(lab, files, people):
    """`s` stands, `w` walks, and `W` is someone taller."""
    for name in files.split():
        points = STANDING.markers() if name[-1] == "s" else BRIEF
        write_trc(lab / f"{name}.trc", points, per_m=1100 if name[-1] == "W" else 1000)
    assert [person.name for person in FolderScan(lab, None, {}).people()] == people


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


def patched(path, at, new):
    raw = path.read_bytes()
    path.write_bytes(raw[:at] + new + raw[at + len(new) :])


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: cut(path, 9000), "is cut short: it has 9,000 bytes"),
        (lambda path: cut(path, 0), "is empty"),
        (lambda path: patched(path, 515, bytes([86])), "SGI/MIPS"),
        (lambda path: patched(path, 516, struct.pack("<200b", *range(-100, 100))), "walk.c3d"),
        (lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n"), "git lfs pull"),
        (lambda path: write_c3d(path, WALK.markers()), "has no ground forces"),
        (lambda path: write_c3d(path, WALK.markers(), two_plates(WALK), 154.0), "154.0 kg, from walk.c3d, but"),
        (lambda path: write_c3d(path, {n: p * [1, 1, -1] for n, p in BRIEF.items()}), "on the person's right"),
    ],
)
def test_a_bad_c3d_file_is_refused_with_its_cause(lab, tmp_path, exoloop, spoil, words):
    spoil(write_c3d(lab / "walk.c3d", WALK.markers(), two_plates(WALK)))
    result = exoloop("data", "from-mocap", lab, "--out", tmp_path / "data")
    assert (result.status, words in result.err, (tmp_path / "data").exists()) == (2, True, False), result.err


def test_one_bad_file_does_not_stop_the_others(lab, converted):
    write_c3d(lab / "good.c3d", WALK.markers(), two_plates(WALK))
    (lab / "bad.c3d").write_bytes(b"\x01" * 2000)
    told, tables = converted(lab)
    assert (list(tables), list(told["refused"])) == (["P1/good"], [lab / "bad.c3d"])


@pytest.mark.parametrize(("start_s", "words"), [(10.0, "put both on one clock"), (0.55, "acts under a foot")])
def test_forces_of_another_time_are_refused(lab, converted, start_s, words):
    write_trc(lab / "walk.trc", WALK.markers())
    write_forces(lab / "walk.mot", WALK, two_plates(WALK), start_s)
    with pytest.raises(InputError, match=words):
        converted(lab)


def test_angles_without_a_model_and_wrong_settings_are_named(lab, converted):
    made.write_angles(lab / "walk.mot", WALK)
    with pytest.raises(InputError, match="no readable OpenSim model"):
        converted(lab)
    (lab / "mocap.toml").write_text("[imus.thig]\nalong = 0.5\n")
    with pytest.raises(InputError, match=r"mocap\.toml: imus\.thig: is not a body segment; did you mean 'thigh'"):
        converted(lab)


def test_a_native_crash_becomes_a_message(tmp_path):
    with pytest.raises(InputError, match=r"a\.c3d: ezc3d crashed on it"):
        isolated("ezc3d", tmp_path / "a.c3d", lambda: ctypes.string_at(0), 5)


def test_a_native_hang_becomes_a_message(tmp_path):
    with pytest.raises(InputError, match="did not finish"):
        isolated("ezc3d", tmp_path / "a.c3d", lambda: ctypes.CDLL(None).sleep(60), 0.01)


def test_an_analog_channel_is_on_the_markers_clock(lab):
    time_s, values = read_analog(write_c3d(lab / "walk.c3d", WALK.markers(), two_plates(WALK)), "a2")
    np.testing.assert_allclose(time_s, WALK.time_s, atol=1e-9)
    np.testing.assert_allclose(values, -two_plates(WALK)[0][0][:, 1], atol=1e-3)


@settings(max_examples=40)
@given(
    st.integers(0, 3000), st.integers(0, 30), st.sampled_from(["", "\t", "\n", "x", "-", "1e400", ",", '"', "9" * 12])
)
def test_a_damaged_trc_file_is_read_or_refused(tmp_path_factory, at, size, new):
    path = write_trc(tmp_path_factory.getbasetemp() / "damaged.trc", BRIEF)
    text = path.read_text()
    path.write_text(text[:at] + new + text[at + size :])
    try:
        capture = read_trc(path)
    except InputError as error:
        message = str(error)
    else:
        message = str(path)
        assert all(points.shape == (len(capture.time_s), 3) for points in capture.points.values())
    assert message.startswith(str(path))
