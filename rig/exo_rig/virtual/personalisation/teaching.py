"""Trains the model that scores parameter sets, on other virtual wearers whose cost is measured, as a lab would."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exo_rig.virtual.personalisation.protocol import Lab
from exo_rig.virtual.personalisation.wearer import VirtualWearer
from exo_runtime.command import progress
from exo_runtime.contracts.settings import SettingError
from exo_runtime.effort import MetabolicInputs, MetabolicModel, Ranker, RankerInputs, body_mass_index
from exo_runtime.effort.rows import Doubles
from exo_runtime.motors.cable import encoder_signals
from exo_runtime.personalisation.measures import Measure, Observation, TrialCost
from exo_runtime.personalisation.profile import TriedSet
from exo_runtime.personalisation.settings import in_bin
from exo_training.effort import fit_metabolic, fit_ranker

TEACHERS = {"ranker": 60, "estimated": 12}  # a ranker needs over a thousand parameter sets, as the published one had
FIRST_TEACHER = 2**33  # no wearer that is scored has such a seed
_TEACHER_S, _BOUT_S = 450.0, 40.0
_SETS, _TRIAL_STEPS, _SIGMA = 40, 22, 0.35  # one generation, whose sigma is this fraction of each range
_LABEL_NOISE = 0.03  # of the net cost: a careful measurement
_ORIGIN = {"source": "synthetic: virtual wearers"}


class _Recorder(Measure):
    def __init__(
        self, inputs: RankerInputs | MetabolicInputs, wearer: VirtualWearer, rate_hz: float, seed: int
    ) -> None:
        self._inputs, self._wearer, self._rate_hz = inputs, wearer, rate_hz
        self.needs, self.skips_ramp = inputs.needs, isinstance(inputs, RankerInputs)
        self._rng = np.random.default_rng([seed, 4])
        self.seen: list[tuple[Doubles, float, str]] = []  # features, label and bin

    def judge(self, trial: Observation, before: Sequence[TriedSet]) -> TrialCost:
        person, body, noise = self._wearer.person, self._wearer.physiology, self._rng.normal(0, _LABEL_NOISE)
        cost = 1 - body.saving + noise
        if isinstance(self._inputs, RankerInputs):
            self.seen.append((self._inputs.features(trial.rows, trial.own_parameters), cost, trial.bin))
        else:
            windows = self._inputs.features(trial.rows, self._rate_hz, body_mass_index(person.mass_kg, person.height_m))
            self.seen += [(window, body.rate_w_kg * (1 + noise), trial.bin) for window in windows]
        return TrialCost(cost, {})


def _inputs(lab: Lab, signals: Sequence[str]) -> RankerInputs | MetabolicInputs:
    settings, joint = lab.blank.settings, next(iter(lab.device.joints))
    if settings.effort == "estimated":
        imus = tuple(name.removesuffix("_accel_x_m_s2") for name in signals if name.endswith("_imu_accel_x_m_s2"))
        if not imus:
            raise SettingError(
                "effort",
                "'estimated' computes the wearer's effort from an IMU, and this device has none; add an IMU under "
                "[sensors]",
            )
        return MetabolicInputs(imus[:4])
    own = encoder_signals(joint)
    moves = own if {*own} <= {*signals} else (f"{joint}_angle_rad", f"{joint}_velocity_rad_s")
    usual = RankerInputs().parameters
    has_usual = all(in_bin(settings.bin_names[0], name) in lab.parameters for name in usual)
    return RankerInputs(moves, f"{joint.partition('_')[0]}_gait_strides", usual if has_usual else settings.names)


def teach(lab: Lab, teachers: int | None = None) -> Ranker | MetabolicModel | None:
    """None for a measure of effort that needs no model."""
    settings = lab.blank.settings
    if settings.effort not in TEACHERS:
        return None
    teachers = teachers or TEACHERS[settings.effort]
    progress(f"simulating {teachers} extra wearers, to train the model that scores each parameter set's effort")
    # Short, widely different parameter sets give the most information for their time.
    lesson = {
        "optimiser": "cma",
        "parameters": tuple(replace(each, sigma=_SIGMA * each.span) for each in settings.parameters),
        "laws_per_generation": _SETS,
        "law_s": None,
        "law_steps": _TRIAL_STEPS if settings.effort == "ranker" else None,
        "sort_by": "",
    }
    seen: list[tuple[Doubles, float, int, str]] = []
    for seed in range(FIRST_TEACHER, FIRST_TEACHER + teachers):
        wearer = lab.wearer(seed)
        inputs = _inputs(lab, list(wearer.exoskeleton.samples.slots))
        recorder = _Recorder(inputs, wearer, lab.device.rate_hz, seed)
        lab.personalise(wearer, lab.search(seed, **lesson), recorder, lab.bouts(seed, _BOUT_S), _TEACHER_S)
        seen += [(features, label, seed, f"{seed} {bin}") for features, label, bin in recorder.seen]
    features, labels, people, groups = (np.array(column) for column in zip(*seen, strict=True))
    if isinstance(inputs, RankerInputs):
        return fit_ranker(features, labels, groups, inputs, _ORIGIN)
    return fit_metabolic(features, labels, people, inputs, _ORIGIN)
