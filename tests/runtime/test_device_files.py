import os
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from exo_runtime.device.bus_load import bus_loads
from exo_runtime.device.files import PRESETS, load_device, parse_device, preset_text
from exo_runtime.errors import InputError

SPRING = preset_text("spring")


@pytest.mark.parametrize("preset", PRESETS)
def test_init_writes_the_preset_and_keeps_an_edited_file(exoloop, tmp_path, preset):
    path = tmp_path / "device.toml"
    assert exoloop("init", preset, "--out", path).status == 0
    assert load_device(path) == load_device(preset)
    assert exoloop("init", preset, "--out", path).status == 2


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ("limit_nm =", "limt_nm =", "joints.shaft.limt_nm: unknown key; did you mean 'limit_nm'?"),
        ("limit_nm = 3.0", "limit_nm = 30", "at most 18 Nm"),
        ("limit_nm = 3.0", "limit_nm = nan", "out of range"),
        ("limit_nm = 3.0", "limit_nm = -3", "out of range"),
        ("limit_nm = 3.0", 'limit_nm = "3"', "must be a number"),
        ("limit_nm = 3.0", "limit_nm = 3,0", "not valid TOML"),
        ('"AK80-9"', '"AK80_9"', "did you mean 'AK80-9'?"),
        ('"mit"', '"mit_v3"', "uses 'mit' or 'servo'"),
        ("id = 1", "id = 1\ndirection = 0", "direction"),
        ("id = 1", 'id = 1\nbus = "mian"', "did you mean 'main'?"),
        ('type = "spring"', 'type = "sprng"', "did you mean 'spring'?"),
        ("rate_hz = 200", "rate_hz = 2000\n[buses.slow]\nbitrate = 1", "bitrate"),
        ("[-12.0, 12.0]", "[1.0, -1.0]", "lower angle first"),
    ],
)
def test_a_bad_device_file_gets_one_message_with_its_line(exoloop, tmp_path, before, after, words):
    path = tmp_path / "device.toml"
    path.write_text(SPRING.replace(before, after))
    result = exoloop("export", path, "--out", tmp_path / "bundle")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert all(part in result.err for part in (str(path), "line ", words))
    assert not (tmp_path / "bundle").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "device.toml"
    path.write_bytes(("# 25 °C\n" + SPRING).replace("\n", "\r\n").encode(encoding))
    assert load_device(path) == load_device("spring")


@given(st.sampled_from(PRESETS), st.integers(0), st.sampled_from(["-1", "0", "1e999", "true", '"x"', "[]", "{}", ""]))
def test_any_value_anywhere_is_taken_or_refused_with_a_message(preset, index, value):
    lines = preset_text(preset).splitlines()
    keys = [number for number, line in enumerate(lines) if " = " in line and not line.startswith("#")]
    number = keys[index % len(keys)]
    lines[number] = value and f"{lines[number].partition(' = ')[0]} = {value}"
    try:
        outcome = "mine.toml" * bool(parse_device("\n".join(lines), "mine.toml").joints)
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith("mine.toml")


def test_bus_load_is_the_worst_case_and_too_much_is_refused(exoloop, tmp_path):
    assert bus_loads(load_device("hip-knee")) == {"main": pytest.approx(0.216 + 0.128)}
    (tmp_path / "fast.toml").write_text(preset_text("hip-knee").replace("rate_hz = 200", "rate_hz = 1000"))
    result = exoloop("export", tmp_path / "fast.toml", "--out", tmp_path / "bundle")
    assert (result.status, "121% full" in result.err) == (2, True)


def test_a_wrong_command_or_option_gets_a_hint(exoloop):
    assert "did you mean 'export'?" in exoloop("exprot").err
    assert "train moments" in exoloop("train").err
    result = exoloop("run", "bundle", "--mass", "nan", "--json")
    assert (result.status, "10 to 250 kg" in result.json["error"]) == (2, True)


def test_a_terminal_that_knows_only_ascii_gets_the_result(tmp_path):
    command = [sys.executable, "-m", "exo_runtime", "init", "spring", "--out", tmp_path / "é.toml"]
    ended = subprocess.run(command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert (ended.returncode, b"\\xe9.toml" in ended.stdout) == (0, True)


def test_a_missing_extra_prints_the_install_line():
    code = "import sys; sys.modules['torch'] = sys.modules['pandas'] = None; from exo_runtime.cli import main; "
    ended = subprocess.run([sys.executable, "-c", code + "sys.exit(main(['import-model']))"], capture_output=True)
    assert (ended.returncode, b"pip install '.[train]'" in ended.stderr) == (2, True)
