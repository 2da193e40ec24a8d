"""The commands that a newcomer runs first. Whether the loop kept time is for the benchmarks, not for these."""

import pytest

from exo_rig.benchmarks import loop
from exo_rig.commands.bench_loop import _text
from exo_runtime.device.files import preset_text
from tests.patience import patient


@pytest.mark.slow
def test_the_demo_runs_the_whole_chain_and_fails_a_network_that_has_not_learnt(exoloop, tmp_path):
    data, out = tmp_path / "data", tmp_path / "demo"
    assert exoloop("data", "synthesise", "--plain", "--subjects", 3, "--seconds", 6, "--out", data).status == 0
    result = exoloop("demo", "--data", data, "--steps", 1, "--seconds", 5, "--out", out, "--json")
    checks = result.json["checks"]
    assert (result.status, checks["The network, on a new subject"], checks["Replay"]) == (1, False, True)
    assert result.json["rig"]
    page = (out / "report.html").read_text()
    assert (page.count("data:image/png") >= 6, "The data is synthetic" in page) == (True, True)
    steps = page.partition("<table")[0].split("<li>")[1:]  # data, training, export, run, replay, the rig and timing
    assert (len(steps), 'class="fail"' in steps[1], 'class="pass"' in steps[4]) == (7, True, True)


@pytest.mark.parametrize(
    ("words", "named"), [(["--preset", "hipknee"], "hip-knee"), (["--preset", "spring", "--data", "."], "--data")]
)
def test_a_wrong_demo_is_refused_before_it_writes(exoloop, tmp_path, words, named):
    result = exoloop("demo", *words, "--out", tmp_path / "demo")
    assert (result.status, named in result.err, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.slow
def test_the_loop_benchmark_gives_each_ratio_from_its_own_times(exoloop, monkeypatch):
    monkeypatch.setattr(loop, "preset_text", lambda name: patient(preset_text(name)))
    result = exoloop("bench", "loop", "--seconds", 0.5, "--minutes", 0.01, "--no-guest", "--json").json
    cost, late_us, ratios = result["cost"], result["lateness_us"], result["ratios"]
    assert ratios["tick_vs_onnx_window"] == pytest.approx(cost["onnx_window"]["median_us"] / cost["tick"]["median_us"])
    for peer in ("asyncio_sleep", "loop_rate_limiters"):
        assert ratios[f"lateness_p99_vs_{peer}"] == pytest.approx(late_us[peer]["p99"] / late_us["exoloop"]["p99"])
    assert [(run["motors"], run["rate_hz"]) for run in result["runs"]] == [(4, 200), (4, 500), (1, 1000)]
    assert all(each["median"] > 0 and each["samples"] > 0 for each in result["sensor_to_torque_us"].values())
    assert "tick_vs_onnx_window" in _text(result)
