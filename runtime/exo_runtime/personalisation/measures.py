"""The ways to judge a parameter set. Each gives a cost, of which lower is better."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exo_runtime.contracts.settings import SettingError
from exo_runtime.controllers.controller import Controller
from exo_runtime.effort import (
    Breaths,
    Effort,
    MetabolicModel,
    Ranker,
    TooLittleDataError,
    fit_first_order,
    interaction_nm,
)
from exo_runtime.effort.rows import Doubles
from exo_runtime.effort.weighted_sum import unexplained_nm
from exo_runtime.errors import InputError
from exo_runtime.hardware.parts import Parts
from exo_runtime.personalisation.profile import TriedSet
from exo_runtime.personalisation.settings import MODELS, Personalisation, in_bin
from exo_runtime.personalisation.space import Space, Values

COST_RANGE_W = (20.0, 3000.0)
_POLL_S = 2.0
_SHORTEST_FIT_S = 30.0
_LEAST_COVERED = 0.6  # of a parameter set's time, by its breaths
_QUICKEST_STEP_S = 0.45
_LONGEST_STRIDE_S = 1.3  # of those that a ranker is likely to see


@dataclass(frozen=True)
class Observation:
    """What was seen of one parameter set."""

    bin: str
    parameters: Values  # all of the controller's
    rows: Mapping[str, Doubles]
    start_s: float
    end_s: float

    @property
    def own_parameters(self) -> dict[str, float]:
        return _own(self.parameters, self.bin)


class TrialCost(NamedTuple):
    cost: float
    measures: dict[str, float]


class Measure(ABC):
    needs: Sequence[str] = ()  # signals
    skips_ramp = False  # whether it leaves out a parameter set's first strides by itself

    def bind(self, signals: Sequence[str]) -> None:
        """Raise SettingError unless a run with these signals can be judged."""
        if missing := [name for name in self.needs if name not in signals]:
            raise SettingError(
                "effort",
                f"this measure of effort needs the signal {missing[0]}, which this device lacks; add a sensor that "
                "gives the signal",
            )

    @abstractmethod
    def judge(self, trial: Observation, before: Sequence[TriedSet]) -> TrialCost | None:
        """None if it must be asked again later. TooLittleDataError has the parameter set repeated."""


def _too_short(settings: Personalisation, why: str) -> SettingError:
    return SettingError("law_steps" if settings.law_steps else "law_s", f"is too short: {why}")


class Ranked(Measure):
    """A set's summed pair probabilities rise with its utility, so the two give a generation the same order."""

    skips_ramp = True

    def __init__(self, ranker: Ranker, settings: Personalisation, parameters: Values) -> None:
        self._ranker, self.needs = ranker, ranker.inputs.needs
        for bin in settings.bin_names:
            if missing := [name for name in ranker.inputs.parameters if name not in _own(parameters, bin)]:
                fix = "in `bins`, list the controller's tables that have it, such as slow"
                raise SettingError("bins", f"the ranker needs each parameter set's {missing[0]}; {fix}")
        strides = (settings.law_steps or 0) / 2 or settings.seconds / _LONGEST_STRIDE_S
        if strides < (least := ranker.inputs.skip_strides + 2):
            raise _too_short(settings, f"the ranker needs {least} strides of each parameter set")

    def judge(self, trial: Observation, before: Sequence[TriedSet]) -> TrialCost:
        features = self._ranker.inputs.features(trial.rows, trial.own_parameters)
        return TrialCost(-float(self._ranker.utility(features)), {})


def _own(parameters: Values, bin: str) -> dict[str, float]:
    """With the bin's under their short names too."""
    return {**parameters, **{name.removeprefix(in_bin(bin, "")): value for name, value in parameters.items()}}


class Estimated(Measure):
    """Both terms are relative to those of the first parameter set that was judged."""

    def __init__(self, model: MetabolicModel, settings: Personalisation, device: Parts, bmi: float | None) -> None:
        self._model, self._weight, self._device, self._bmi = model, settings.metabolic_weight, device, bmi
        self._torques: list[str] = []
        self._causes: dict[str, tuple[str, str]] = {}  # for each of those, if the assistance is to be left out
        self._total = settings.interaction == "total"
        if (settings.seconds or (settings.law_steps or 0) * _QUICKEST_STEP_S) < model.inputs.window_s:
            raise _too_short(settings, f"the metabolic model needs {model.inputs.window_s:g} s per trial")

    def bind(self, signals: Sequence[str]) -> None:
        choices = [(f"{joint}_interaction_nm", f"{joint}_torque_nm") for joint in self._device.joints]
        found = [next((name for name in names if name in signals), "") for names in choices]
        self._torques = [name for name in found if name and self._weight < 1]
        if self._weight < 1 and not self._torques:
            raise SettingError(
                "metabolic_weight",
                "a value under 1 makes the measured torque between leg and exoskeleton part of the effort, which "
                "needs a torque sensor; add a torque sensor, or set the value to 1.0",
            )
        pairs = zip(found, self._device.joints, strict=True)
        has_sensor = [(name, joint) for name, joint in pairs if name in self._torques and not self._total]
        self._causes = {name: (f"{joint}_sent_nm", f"{joint}_velocity_rad_s") for name, joint in has_sensor}
        self.needs = (*self._model.inputs.needs, *self._torques, *sum(self._causes.values(), ()))
        super().bind(signals)

    def judge(self, trial: Observation, before: Sequence[TriedSet]) -> TrialCost:
        rows = trial.rows
        torques_nm = [
            rows[name] if self._total else unexplained_nm(rows[name], *(rows[cause] for cause in self._causes[name]))
            for name in self._torques
        ]
        measures = {
            "metabolic_w_kg": self._model.estimate_w_kg(trial.rows, self._device.rate_hz, self._bmi),
            "interaction_nm": interaction_nm(torques_nm) if torques_nm else 0.0,
        }
        if not measures["metabolic_w_kg"] > 0:
            raise TooLittleDataError("the estimate of metabolic rate is not positive; check the IMUs")
        first = next((tried.measures for tried in before if tried.measures.keys() == measures.keys()), measures)
        return TrialCost(Effort(**first, metabolic_weight=self._weight)(**measures), measures)


def power_cost(power_w: float) -> TrialCost:
    low_w, high_w = COST_RANGE_W
    if not low_w <= power_w <= high_w:
        raise TooLittleDataError(f"{power_w:.4g} W is not a metabolic rate, which lies from {low_w:g} to {high_w:g} W")
    return TrialCost(power_w, {"power_w": power_w})


class Measured(Measure):
    """From a cart's growing export, if there is one. A cost can always be typed in instead."""

    def __init__(self, settings: Personalisation, read: Callable[[], Breaths] | None) -> None:
        self.has_cart, self._read = read is not None, read
        self.problem = ""  # with the cart's file
        self._breaths, self._polled_s = Breaths(), -_POLL_S
        self._latest_s: float | None = None  # on the cart's clock
        self._ahead_s: float | None = None  # the cart's clock less ours
        if read and (settings.seconds or (settings.law_steps or 0) * _QUICKEST_STEP_S) < _SHORTEST_FIT_S:
            raise _too_short(settings, f"breaths need {_SHORTEST_FIT_S:g} s or more to show a steady state")

    def poll(self, now_s: float) -> None:
        """The clocks are matched by the breath that reached the file soonest."""
        if self._read is None or now_s - self._polled_s < _POLL_S:
            return
        self._polled_s = now_s
        try:
            breaths, self.problem = self._read(), ""
        except InputError as error:
            breaths, self.problem = Breaths(), str(error)
        if not len(breaths):
            return
        before_s, latest_s = self._latest_s, float(breaths.time_s[-1])
        self._breaths, self._latest_s = breaths, latest_s
        if before_s is not None and latest_s > before_s:
            self._ahead_s = latest_s - now_s if self._ahead_s is None else max(self._ahead_s, latest_s - now_s)
        elif before_s is not None and latest_s < before_s:  # a new test was begun in the same file
            self._ahead_s = None

    def judge(self, trial: Observation, before: Sequence[TriedSet]) -> TrialCost | None:
        if self._ahead_s is None or self._latest_s is None or self._latest_s < trial.end_s + self._ahead_s:
            return None
        own = self._breaths.between(trial.start_s + self._ahead_s, trial.end_s + self._ahead_s)
        if not (len(own) and own.time_s[-1] - own.time_s[0] >= _LEAST_COVERED * (trial.end_s - trial.start_s)):
            raise TooLittleDataError("the metabolic cart recorded breaths for too little of the trial")
        if np.isnan(own.vco2_ml_s).all():
            raise TooLittleDataError(
                "the metabolic cart's file has no VCO2, which is needed to compute power; add it to the export"
            )
        return power_cost(fit_first_order(own.time_s, own.power_w).steady)


class Preferred(Measure):
    """Only the wearer can tell."""

    def judge(self, trial: Observation, before: Sequence[TriedSet]) -> None:
        return None


def make_measure(
    settings: Personalisation | None,
    device: Parts,
    parameters: Values,
    *,
    ranker: Ranker | None = None,
    metabolic: MetabolicModel | None = None,
    bmi: float | None = None,
    cart: Callable[[], Breaths] | None = None,
) -> Measure:
    """The one that the device file chooses. `parameters` are the controller's."""
    assert settings
    if settings.effort == "measured":
        return Measured(settings, cart)
    if settings.effort == "preference":
        return Preferred()
    if settings.effort == "ranker" and ranker:
        return Ranked(ranker, settings, parameters)
    if settings.effort == "estimated" and metabolic:
        return Estimated(metabolic, settings, device, bmi)
    kind = MODELS[settings.effort]
    raise SettingError("effort", f"needs a {kind} model; export with --model MODEL, from `exoloop train {kind}`")


def readiness_warnings(
    settings: Personalisation,
    device: Parts,
    controller: Controller,
    ranker: Ranker | None,
    metabolic: MetabolicModel | None,
) -> list[str]:
    """For export. A bundle that cannot personalise can still run, so these are warnings."""
    try:
        values = {name: each.value for name, each in controller.parameters.items()}
        Space(settings.resolved(controller.parameters), values, controller.change)
        make_measure(settings, device, values, ranker=ranker, metabolic=metabolic)
    except SettingError as error:
        return [f"`run --personalise` will refuse this bundle: {error.within('personalisation')}"]
    return []
