"""Simulated wearers who cannot bear every law."""

import pytest

from exo_runtime.device.files import preset_text

TABLE = """
[personalisation]
effort = "preference"
parameters = [{ name = "scale", low = 0.75, high = 1.3 }]
law_s = 6
"""


@pytest.mark.slow
def test_a_wearer_who_bears_no_law_within_the_bounds_is_led_down_to_no_torque(exoloop, tmp_path):
    (device := tmp_path / "hip.toml").write_text(preset_text("hip") + TABLE)
    result = exoloop("personalise", "sim", device, "--wearers", 1, "--tolerance", 3, "--minutes", 1, "--json")
    (wearer,) = result.json["wearers"]
    *eased, last = wearer["complaints"]
    assert eased
    assert all(0.75 < each["gentler_nm"] / each["rejected_nm"] < 0.9 for each in eased)
    assert (result.status, wearer["saving"], last["gentler_nm"]) == (1, 0, None)
    assert "no gentler parameter set" in result.err


@pytest.mark.slow
def test_a_wearer_whose_ceiling_is_under_the_bounds_does_not_walk_for_ever(exoloop, tmp_path):
    (device := tmp_path / "hip.toml").write_text(preset_text("hip") + TABLE)
    result = exoloop("personalise", "sim", device, "--wearers", 1, "--tolerance", 4.2, "--json")
    assert (result.json["walked_minutes"] < 2, "the ceiling is" in result.err) == (True, True)
