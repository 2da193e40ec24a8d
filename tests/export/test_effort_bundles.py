import subprocess
import sys
from pathlib import Path

import pytest

from exo_runtime.device.files import preset_text

FIXTURES = Path(__file__).parents[1] / "fixtures"
RANKER, METABOLIC, MOMENTS = (FIXTURES / name for name in ("ranker-model-1", "metabolic-model-1", "model-1"))
IMU = '\n[sensors.right_thigh_imu]\ntype = "openimu"\naddress = 0x82\n'
ON_THE_DEVICE = """
import sys
sys.modules.update(dict.fromkeys(["sklearn", "scipy", "pandas", "torch", "exo_training"]))
from exo_runtime.device.bundle import load_bundle
bundle = load_bundle(sys.argv[1])
print(len(bundle.ranker().weights), bundle.metabolic().inputs.imus[0], bundle.model)
"""


def test_both_models_run_from_a_bundle_in_numpy_alone(tmp_path, exoloop):
    (tmp_path / "device.toml").write_text(preset_text("ankle") + IMU)
    models = [word for model in (RANKER, METABOLIC, MOMENTS) for word in ("--model", model)]
    result = exoloop("export", tmp_path / "device.toml", *models, "--out", tmp_path / "bundle")
    assert "warning: the ranker model was trained on synthetic data" in result.out
    assert "model-1 is left out" in result.out
    done = subprocess.run([sys.executable, "-c", ON_THE_DEVICE, tmp_path / "bundle"], capture_output=True, text=True)
    assert done.stdout.split() == ["64", "right_thigh_imu", "None"], done.stderr


@pytest.mark.parametrize(
    ("device", "models", "words"),
    [
        ("spring", [RANKER], "needs left_ankle_encoder_rad, which spring does not give"),
        ("knee", [METABOLIC, METABOLIC], "both metabolic models"),
        ("hip-knee", [MOMENTS, FIXTURES / "feature-model-1"], "both joint-moment models"),
        ("hip-knee", [METABOLIC], "needs a joint-moment model"),
    ],
)
def test_models_that_do_not_fit_are_refused(tmp_path, exoloop, device, models, words):
    result = exoloop("export", device, *(f"--model={model}" for model in models), "--out", tmp_path / "bundle")
    assert (result.status, list(tmp_path.iterdir())) == (2, [])
    assert words in result.err


def test_export_shows_the_controllers_and_the_calibrations_warnings(tmp_path, exoloop):
    calibration = '\n[joints.right_knee.calibration]\nmade_for = "AK80-9, mit, ID 1, range 18 Nm, gearing 1"\n'
    text = preset_text("knee").replace("rate_hz = 1000", "rate_hz = 100")
    (tmp_path / "device.toml").write_text(text + calibration + "gain = 1.0\nsaturation_nm = 6.0\n")
    result = exoloop("export", tmp_path / "device.toml", "--out", tmp_path / "bundle")
    assert "warning: controller.ki is 40" in result.out, result.err
    assert "warning: by its calibration right_knee can deliver only 6 Nm" in result.out
