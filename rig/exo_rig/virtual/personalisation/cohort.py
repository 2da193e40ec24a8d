"""One virtual wearer's personalisation, from the first parameter set to its score."""

import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exo_rig.virtual.personalisation.protocol import Complaint, Lab
from exo_rig.virtual.personalisation.walks import usual_speeds_m_s
from exo_rig.virtual.personalisation.wearer import VirtualWearer, best_parameters
from exo_runtime.effort import MetabolicModel, Ranker, body_mass_index
from exo_runtime.errors import CheckError
from exo_runtime.personalisation.measures import Measure, Observation, TrialCost, make_measure
from exo_runtime.personalisation.profile import Profile, TriedSet

# In place of the device's own measure of effort: a negative control, and the most that its protocol could do.
MEASURES = ("own", "useless", "perfect")
_SLIPS = {"own": 0.2, "useless": 0.5, "perfect": 0.0}  # the fraction of a wearer's answers that are wrong


@dataclass(frozen=True)
class WearerOutcome:
    profile: Profile
    optimum: dict[str, float]
    saving: float  # as fractions of the net cost of walking
    generic_saving: float
    attainable_saving: float
    pair_accuracy: float  # how often the measure of effort ranked two sets of a generation correctly
    walked_s: float
    cpu_s: float  # that the walk took to simulate
    complaints: list[Complaint]


class _Control(Measure):
    def __init__(self, wearer: VirtualWearer, perfect: bool, seed: int) -> None:
        self._wearer, self._perfect, self._rng = wearer, perfect, np.random.default_rng([seed, 6])

    def judge(self, trial: Observation, before: Sequence[TriedSet]) -> TrialCost:
        return TrialCost(-self._wearer.physiology.saving if self._perfect else self._rng.normal(), {})


def _pair_accuracy(profile: Profile, true_costs: list[float]) -> float:
    settings, agreed = profile.settings, []
    for bin in settings.bin_names if settings.effort != "preference" else ():
        own = [(tried.cost, true) for tried, true in zip(profile.laws, true_costs, strict=True) if tried.bin == bin]
        for start in range(0, len(own), settings.population):
            judged = [(cost, true) for cost, true in own[start : start + settings.population] if cost is not None]
            pairs = itertools.combinations(judged, 2)
            agreed += [(first[0] < second[0]) == (first[1] < second[1]) for first, second in pairs]
    return float(np.mean(agreed)) if agreed else np.nan


def simulate(
    lab: Lab,
    model: Ranker | MetabolicModel | None,
    seed: int,
    most_s: float,
    kind: str = "own",
    tolerance_nm: float = math.inf,
) -> WearerOutcome:
    """`kind` is one of `MEASURES`."""
    wearer, search, began_s = lab.wearer(seed), lab.search(seed), time.process_time()
    settings = search.settings
    measure: Measure = _Control(wearer, kind == "perfect", seed)
    if kind == "own" or settings.effort == "preference":
        measure = make_measure(
            settings,
            lab.device,
            lab.parameters,
            ranker=model if isinstance(model, Ranker) else None,
            metabolic=model if isinstance(model, MetabolicModel) else None,
            bmi=body_mass_index(wearer.person.mass_kg, wearer.person.height_m),
            cart=wearer.physiology.breaths,
        )
    profile, savings, complaints = lab.personalise(
        wearer, search, measure, lab.bouts(seed), most_s, _SLIPS[kind], tolerance_nm
    )
    cpu_s, accuracy = time.process_time() - began_s, _pair_accuracy(profile, [-saving for saving in savings])

    speeds_m_s = [lab.treadmill_m_s] if lab.treadmill_m_s else usual_speeds_m_s(settings.bin_edges_m_s)
    walks = [wearer.steady_walk(speed_m_s) for speed_m_s in speeds_m_s]
    optimum = best_parameters(search.space, settings.bin_names, walks)
    sets = (profile.parameters, profile.start, optimum)
    found, generic, best = (float(np.mean([saving(values) for saving in walks])) for values in sets)
    if not any((found, generic, best)):
        raise CheckError("the controller gave a virtual wearer no torque; run the device with `exoloop sim` to see why")
    if ceilings_nm := profile.ceiling.joints_nm:
        capped = [wearer.steady_walk(speed_m_s, ceilings_nm) for speed_m_s in speeds_m_s]
        found = float(np.mean([saving(profile.parameters) for saving in capped]))
    found *= profile.state != "spent"  # then the level is 0
    return WearerOutcome(
        profile, optimum, found, generic, max(found, generic, best), accuracy, wearer.walked_s, cpu_s, complaints
    )
