import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

from exo_export.features import files
from exo_export.features.windows import FeatureNodes
from exo_export.onnx.builder import Graph
from exo_runtime.contracts.bundle_layout import VECTORS
from exo_runtime.device.bundle import load_bundle, seal
from exo_runtime.errors import CheckError, InputError
from exo_runtime.firmware import Firmware
from exo_runtime.pipeline.assembly import local_estimator
from exo_training.features.model import load_feature_model, save_feature_model
from exo_training.features.table import every_feature
from exo_training.features.windows import window_features
from tests.training.recordings import edit, write_trial

MODEL = Path(__file__).parents[1] / "fixtures" / "feature-model-1"  # trees at the hip, the network at the knee


@pytest.fixture(scope="module")
def all_features():
    graph = Graph(load_feature_model(MODEL).interface)
    values = FeatureNodes(graph, 50).features(graph.input("windows", [2, 2, 50]), every_feature(2))
    graph.node("Identity", values, name=graph.output("features", [2, 30]))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(graph.finish("features", "").SerializeToString(), options)


@given(arrays(np.float32, (2, 2, 50), elements=st.floats(-1e4, 1e4, width=32, allow_subnormal=False)))
def test_the_graph_computes_the_features_of_training(all_features, windows):
    (found,) = all_features.run(None, {"windows": windows})
    assert found == approx(window_features(windows).reshape(2, 30), rel=2e-7, abs=1e-9)


def test_both_engines_predict_the_same_rows(tmp_path, exoloop):
    write_trial(tmp_path / "trial")
    edit(
        tmp_path / "trial/Exo.csv", lambda table: table.assign(hip_angle_l=table.hip_angle_l.where(table.index != 200))
    )
    words = ["predict", MODEL, tmp_path / "trial", "--mass", 70, "--out", tmp_path / "out.csv", "--engine"]
    tables = []
    for engine in ("torch", "onnx"):
        assert exoloop(*words, engine).status == 0
        tables.append(pd.read_csv(tmp_path / "out.csv"))
    pd.testing.assert_frame_equal(*tables, atol=1e-5)
    assert np.flatnonzero(tables[0].hip_flexion_l_moment.isna()).tolist() == list(range(200, 250))
    assert tables[0].hip_flexion_r_moment.std() > 0.05
    assert "--engine onnx" in exoloop(*words, "native").err


def test_a_bundle_runs_it_and_checks_its_vectors_first(tmp_path, exoloop):
    assert exoloop("export", "hip-knee", "--model", MODEL, "--out", tmp_path).status == 0
    bundle, model, firmware = load_bundle(tmp_path), load_feature_model(MODEL), Firmware(tmp_path / "firmware")
    stored = np.float32(pd.read_csv(MODEL / "expected.csv")[list(model.interface.inputs)])
    inputs, estimator, live = np.stack([stored, stored[::-1]]), local_estimator(bundle, firmware), []
    for sample in inputs.swapaxes(0, 1):
        estimator.inputs[:] = sample
        live.append(estimator.advance(1))
    assert live[:49] == [None] * 49
    assert np.array(live[49:]) == approx(np.hstack(model.estimates(inputs))[49:], abs=1e-5)

    code = "import sys; sys.modules['onnxruntime'] = None; from exo_runtime.cli import main; sys.exit(main())"
    lean = subprocess.run([sys.executable, "-c", code, "self-test", tmp_path], capture_output=True, text=True)
    assert lean.returncode
    assert "'.[onnx]'" in lean.stdout + lean.stderr

    with np.load(tmp_path / VECTORS) as vectors:
        np.savez(tmp_path / "other.npz", inputs=vectors["inputs"], outputs=vectors["outputs"] + 0.01)
    (tmp_path / "other.npz").replace(tmp_path / VECTORS)
    seal(tmp_path, {key: value for key, value in bundle.manifest.items() if key not in ("files", "sha256")})
    with pytest.raises(InputError, match="from the test outputs"):
        local_estimator(load_bundle(tmp_path), firmware)


def test_a_graph_that_disagrees_is_not_written(tmp_path, monkeypatch):
    model = load_feature_model(MODEL)
    hip = model.joints["hip"]
    other = replace(model, joints={**model.joints, "hip": replace(hip, features=hip.features[::-1])})
    monkeypatch.setattr(files, "window_graph", lambda _, build=files.window_graph: build(other))
    with pytest.raises(CheckError, match="differ from the training code"):
        files.write_graphs(model, tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_model_of_emg_exports_to_onnx_but_not_to_a_device(tmp_path, exoloop):
    save_feature_model(load_feature_model(MODEL), tmp_path / "model")
    manifest = tmp_path / "model/model.json"
    manifest.write_text(manifest.read_text().replace('"hip_angle"', '"emg_<s>_soleus"'))
    refused = exoloop("export", "hip-knee", "--model", manifest.parent, "--out", tmp_path / "bundle")
    assert refused.status == 2
    assert "which no device can measure" in refused.err
    for path in exoloop("export-onnx", manifest.parent, "--out", tmp_path / "onnx", "--json").json["files"]:
        graph = onnx.load(path)
        assert (graph.ir_version, [(each.domain, each.version) for each in graph.opset_import]) == (7, [("", 13)])
        assert "emg_<s>_soleus" in json.loads({each.key: each.value for each in graph.metadata_props}["inputs"])
