"""The networks of Molinaro 2024 in C. With EXOLOOP_ALL_NETWORKS=1, all six at both widths; `-rP` shows the errors."""

import itertools
import os

import numpy as np
import pandas as pd
import pytest

from exo_firmware import build_firmware
from exo_runtime.contracts.model import load_model
from exo_training import network_inputs
from exo_training.data import read_trial
from tests.firmware_gen.programs import PI, compile_program, needs_aarch64, run_network

SUFFIXES = ["", "_all_sensors_no_insole", "_no_insole_or_footimu", "_imus_only", "_encoders_only", "_insole_only"]
EVERY_CASE = bool(os.environ.get("EXOLOOP_ALL_NETWORKS"))
CASES = list(itertools.product(SUFFIXES, (32, 16))) if EVERY_CASE else [("", 16)]
FIRST_ROW, ROWS = 248, 1000 if EVERY_CASE else 260
TOLERANCE_NM_KG = {32: 1e-3, 16: 1e-2}


@pytest.mark.parametrize("target", ["host", pytest.param("aarch64", marks=needs_aarch64)])
@pytest.mark.parametrize(("suffix", "bits"), CASES)
def test_a_published_network_gives_its_expected_outputs(exoloop, real_data, tmp_path, suffix, bits, target):
    name, folder = f"trained_tcn{suffix}", tmp_path / "firmware"
    assert exoloop("import-model", real_data / f"checkpoints/{name}.tar", "--out", tmp_path / "model").status == 0
    model = load_model(tmp_path / "model")
    inputs = network_inputs(read_trial(real_data / "running/R01/run_2-5"), model.interface, 62)[:, :ROWS]
    build_firmware(folder, network=model.network, target=target, weight_bits=bits)
    program = compile_program("run_network.c", folder, target=target)
    found, kernel = run_network(program, inputs, PI if target == "aarch64" else ())

    table = pd.read_csv(real_data / "checkpoints/expected_R01_run_2-5.csv", nrows=ROWS - FIRST_ROW)
    expected = np.stack([table[[f"{name}:hip_{side}", f"{name}:knee_{side}"]] for side in "lr"])
    error_nm_kg = np.abs(found[:, FIRST_ROW:] - expected).max()
    print(f"{name}, {kernel}, {bits} bits: {error_nm_kg:.1e} Nm/kg")
    assert error_nm_kg <= TOLERANCE_NM_KG[bits]
