"""An ordinary stop of a cable device in mid-walk."""

import math

import numpy as np
import pytest

from exo_export import export_bundle
from exo_rig.virtual import Scene
from tests.simulation import worn


@pytest.mark.slow
@pytest.mark.parametrize("stop_s", [7.0, 7.27])
def test_the_drum_is_left_at_rest_and_can_be_armed_again(tmp_path, stop_s):
    bundle = export_bundle("ankle", [], tmp_path / "bundle").bundle
    orders = [(0, {"do": "arm"}), (stop_s, {"do": "stop"}), (stop_s + 2.5, {"do": "arm"})]
    run = worn(bundle, Scene(), orders, stop_s + 3)
    stopped = (run["time_s"] > stop_s + 0.25) & (run["time_s"] < stop_s + 2.5)
    assert (run["fault"], run["guard_state"][-1]) == ("", 2)
    for name, joint in bundle.device.joints.items():
        assert np.abs(run[f"{name}_true_nm"]).max() > 20
        assert not run[f"{name}_command_nm"][stopped].any()
        assert np.ptp(run[f"{name}_angle_rad"][stopped]) * joint.gearing / math.tau < 0.5
