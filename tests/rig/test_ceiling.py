"""After "too strong", through the whole loop on the virtual clock, with personalisation in its own process."""

import atexit
import contextlib
import functools
import io
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from exo_export import export_bundle
from exo_runtime import read_log
from exo_runtime.cli import main
from exo_runtime.contracts.model import save_model
from exo_runtime.device.files import preset_text
from exo_runtime.personalisation import load_profile
from tests.networks import random_model

pytestmark = pytest.mark.slow

HIP_SEARCH = """
[personalisation]
effort = "measured"
parameters = [{ name = "scale", low = 0.05, high = 1.3 }]
law_s = 2.0
"""
HABITUATION = "\n[habituation]\nlevels = [0.4, 1.0]\nstep_s = 7.0\n"
STRIDE_S = {"ankle": 1.1, "knee": 2.0, "hip": 1.1, "hip-knee": 1.1}
SLEW_S = 0.01  # for the guard's rate limit to bring a peak that is under way down to the ceiling


@dataclass(frozen=True)
class Case:
    preset: str
    between_s: tuple[float, float]  # when the rejection comes
    walk: str = "0:0,0.5:0,0.6:1.25,40:1.25"
    before: str = ""  # commands
    after: str = "level 1"
    table: str = ""  # more of the device file
    goes_on_s: float = 13.0


SLOW_THEN_FAST = "0:0,0.5:0,0.6:0.7,13:0.7,16:1.7,40:1.7"
TWO_BOUTS = "0:0,0.5:0,0.6:1.25,10:1.25,10.5:0,15:0,15.5:1.5,40:1.5"
TREADMILL = "0:0,0.5:0,0.6:0.42,60:0.42"
CASES = {
    "ankle, in the ramp": Case("ankle", (4.5, 8)),
    "ankle, at a lowered level": Case("ankle", (8, 11), before="0 level 0.5"),
    "ankle, in habituation": Case("ankle", (6, 10), table=HABITUATION),
    "ankle, slow and then fast": Case("ankle", (10, 13), SLOW_THEN_FAST),
    "ankle, between bouts": Case("ankle", (12, 15), TWO_BOUTS),
    "knee, in the ramp": Case("knee", (7.5, 9.5), TREADMILL),
    "knee, at a lowered level": Case("knee", (9, 12), TREADMILL, before="0 level 0.5"),
    "hip, in the ramp": Case("hip", (3.5, 5)),
    "hip, in a gentle mode": Case("hip", (6, 8), before="0 mode stair_descent", after="mode ramp_ascent", goes_on_s=17),
    "hip-knee, at a lowered level": Case("hip-knee", (3, 6), before="0 level 0.6"),
}


@functools.cache
def export(preset, table):
    """The preset, with short trials whose cost is typed."""
    atexit.register((scratch := tempfile.TemporaryDirectory()).cleanup)
    folder = Path(scratch.name)
    text = re.sub(r'effort = "\w+"', 'effort = "measured"', preset_text(preset))
    text = re.sub(r"law_s = .*", "law_s = 2.0", text).replace("law_steps = 44", "law_steps = 4")
    text = text.replace("rate_hz = 1000", "rate_hz = 250") + HIP_SEARCH * (preset == "hip")
    (folder / "device.toml").write_text(text + "seed = 0\n" + table)
    if preset == "hip-knee":
        save_model(random_model(), folder / "model")
    models = [folder / "model"] * (preset == "hip-knee")
    return export_bundle(folder / "device.toml", models, folder / "bundle").bundle.folder


def simulate(folder, case, seconds, commands, *words):
    (folder / "commands.txt").write_text("\n".join(sorted(commands, key=lambda line: float(line.split()[0]))))
    words = ["sim", export(case.preset, case.table), "--virtual-clock", "--arm", "--seconds", seconds, *words]
    words += ["--walk", case.walk, "--commands", folder / "commands.txt", "--log", folder / "run.mcap"]
    with contextlib.redirect_stdout(io.StringIO()) as said:
        assert main([str(word) for word in words]) == 0, said.getvalue()
    return read_log(folder / "run.mcap")


def costs(from_s, until_s):
    """Each is taken only if a parameter set is waiting for one."""
    return [f"{at_s:.2f} cost {300 + 20 * np.sin(7 * at_s):.0f}" for at_s in np.arange(from_s, until_s, 0.5)]


def sizes_nm(log, signal):
    """For each kind of joint, the larger of the two legs at each tick."""
    joints = log.header["device"]["joints"]
    kinds = {name.partition("_")[2] for name in joints}
    return {kind: np.max([np.abs(log[f"{j}_{signal}"]) for j in joints if j.endswith(kind)], axis=0) for kind in kinds}


def reject_once(folder, case, seed):
    """Gives the log, the time of the rejection, and by kind of joint the rejected peak."""
    at_s = round(np.random.default_rng(seed).uniform(*case.between_s), 2)
    end_s = at_s + case.goes_on_s
    commands = [*case.before.splitlines(), f"{at_s} reject", f"{at_s + 1} {case.after}", f"{at_s + 2} continue"]
    log = simulate(folder, case, end_s, commands + costs(1, end_s), "--personalise", folder / "ada.json")
    time_s, rejected_nm = log["time_s"], {}
    for kind, sent_nm in sizes_nm(log, "sent_nm").items():
        felt_s = time_s[(time_s < at_s) & (sent_nm > 0.05 * sent_nm[time_s < at_s].max())][-1]
        rejected_nm[kind] = sent_nm[(time_s > felt_s - STRIDE_S[case.preset]) & (time_s <= felt_s)].max()
    return log, at_s, rejected_nm


@pytest.mark.parametrize("name", CASES)
def test_no_rejection_is_followed_by_over_90_percent_of_the_rejected_torque(name, tmp_path):
    log, at_s, rejected_nm = reject_once(tmp_path, CASES[name], list(CASES).index(name))
    time_s, sent_nm = log["time_s"], sizes_nm(log, "sent_nm")
    for kind, peak_nm in rejected_nm.items():
        assert sent_nm[kind][time_s > at_s + SLEW_S].max() <= 0.9 * peak_nm
        assert sent_nm[kind][time_s > time_s[-1] - 6].max() > 0.2 * peak_nm, "the assistance must go on"
    profile, tuned = load_profile(tmp_path / "ada.json"), CASES[name].preset.partition("-")[0]
    wanted_nm = sizes_nm(log, "wanted_nm")[tuned][time_s > time_s[-1] - 3]
    assert wanted_nm.max() < 1.12 * profile.ceiling.joints_nm[f"right_{tuned}"], "the search must fit under it"
    assert any(tried.cost for tried in profile.laws[profile.rejections[0].after :]), "the search must go on"


def test_the_ceiling_replays_and_outlasts_its_run_until_a_person_lifts_it(tmp_path, exoloop):
    case, profile = Case("hip", (4, 4), goes_on_s=3), tmp_path / "ada.json"
    log, _, rejected_nm = reject_once(tmp_path, case, 0)
    assert exoloop("replay", log.path).status == 0
    assert "the ceiling is" in exoloop("personalise", "report", profile, "--out", tmp_path / "ada.html").out

    def peak_nm(*words, command="set scale=1.3"):
        log = simulate(tmp_path, case, 6, ["0.1 set scale=1.3", f"0.2 {command}"], *words)
        return sizes_nm(log, "sent_nm")["hip"].max()

    for words in (
        ["--personalise", profile],
        ["--profile", profile],
        ["--profile", profile, "--personalise", tmp_path / "new.json"],
        ["--profile", tmp_path / "new.json"],
    ):
        assert 0.8 * rejected_nm["hip"] < peak_nm(*words) <= 0.9 * rejected_nm["hip"]
    assert peak_nm("--profile", profile, command="ceiling off") > 7
    assert load_profile(profile).ceiling.joints_nm
    assert peak_nm("--personalise", profile, command="ceiling off") > 7
    assert not load_profile(profile).ceiling.joints_nm


def test_simulated_wearers_never_get_over_90_percent_of_what_they_rejected(exoloop):
    words = "personalise sim ankle --measure perfect --wearers 4 --tolerance 25 --minutes 1 --json"
    for wearer in exoloop(*words.split()).json["wearers"]:
        assert wearer["complaints"]
        assert all(each["highest_after_nm"] <= 0.9 * each["rejected_nm"] for each in wearer["complaints"])
