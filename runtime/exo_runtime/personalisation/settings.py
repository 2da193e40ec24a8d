"""The `[personalisation]` table of a device file."""

import bisect
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Literal

from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.controllers.controller import Parameter
from exo_runtime.errors import suggest
from exo_runtime.personalisation.region import Role

NAME = "personalisation"  # the sender of its commands and notes
MAX_PARAMETERS, MAX_BINS = 12, 8
MAX_SETS = {"cma": 1000, "bayes": 300}  # in each bin; a Gaussian process takes the cube of its count
MODELS = {"ranker": "ranker", "estimated": "metabolic"}  # that each measure of effort needs in the bundle
_USUAL_TRIAL_S = {"ranker": 30.0, "estimated": 10.0, "measured": 120.0, "preference": 15.0}
_USUAL_SIGMA = 0.2  # of the range
# By a parameter's name, with a dot before and after it. Any other counts as a gain.
_ROLES: dict[Role, tuple[str, ...]] = {
    "time": ("*phase*", "*delay*", "*onset*", "*timing*", "*time.*", "*time_s.*"),
    "lead": ("*.rise.*",),
    "tail": ("*fall.*",),
    "other": ("*rest_rad.*", "*speed_m_s.*", "*.gait.*", "*.tracking.*", "*.k[pid].*"),
}


@dataclass(frozen=True, kw_only=True)
class Tuned:
    """A parameter to tune. If `low` or `high` is left out, the controller's own limit for the parameter is used."""

    # the parameter's path under [controller], such as `hip.scale`; with speed bins, its path within each bin's table
    name: str
    low: float | None = None  # the lowest value to try
    high: float | None = None  # the highest value to try
    # the spread of CMA-ES's first generation, in the parameter's unit; by default 20 % of the range
    sigma: float | None = setting(None, low=1e-6, high=1e6)
    # how the search treats this parameter after the wearer rejects a parameter set. A "gain", which scales the torque,
    # is kept nearer to zero. A "time" is moved by a tenth of its range. A "lead" (rise time) or "tail" (fall time) may
    # not grow any further, and an "other" keeps its value. By default the role is inferred from the parameter's name
    role: Role | None = None

    @property
    def acts_as(self) -> Role:
        named = (role for role, patterns in _ROLES.items() for each in patterns if fnmatchcase(f".{self.name}.", each))
        return self.role or next(named, "gain")

    @property
    def span(self) -> float:
        return (self.high or 0.0) - (self.low or 0.0)

    def holds(self, value: float) -> bool:
        return self.low is not None and self.high is not None and self.low <= value <= self.high

    def resolved(self, names: Sequence[str], known: Mapping[str, Parameter]) -> "Tuned":
        """With every number filled in. `names` are its own in the controller, one for each bin."""
        for name in names:
            if name not in known:
                hint = suggest(name, known) if known else "it has none that can change while it runs"
                raise SettingError("parameters", f"the controller has no parameter {name!r}; {hint}")
        least, most = max(known[name].low for name in names), min(known[name].high for name in names)
        low, high = least if self.low is None else self.low, most if self.high is None else self.high
        if not (least <= low < high <= most and math.isfinite(high - low)):
            fix = f"give a `low` that is under `high`, both finite and from {least:g} to {most:g}"
            raise SettingError("parameters", f"{self.name} cannot range from {low:g} to {high:g}; {fix}")
        if self.sigma and self.sigma > high - low:
            raise SettingError(
                "parameters",
                f"{self.name}'s sigma (initial spread) exceeds the width of its search range, high - low; set sigma "
                f"to {high - low:g} or less",
            )
        return replace(self, low=low, high=high, sigma=self.sigma or _USUAL_SIGMA * (high - low))


@dataclass(frozen=True, kw_only=True)
class Personalisation:
    # the cost to minimise: a ranker's score, estimated or measured metabolic power, or the wearer's preference
    effort: Literal["ranker", "estimated", "measured", "preference"]
    # the method of search: the evolution strategy CMA-ES, or Bayesian optimisation; with effort = "preference" this key
    # is ignored, since preferences have a search method of their own
    optimiser: Literal["cma", "bayes"] = "cma"
    parameters: tuple[Tuned, ...]  # 1 to 12 of the controller's live parameters
    # how many rounds of parameter sets are tried in each range of walking speed (bin).
    # A bin may try 1000 parameter sets in all with "cma", and 300 with "bayes"
    generations: int = setting(8, low=1, high=250)
    # the number of parameter sets in each generation; by default 4 + 3 ln(n), for n tuned parameters
    laws_per_generation: int | None = setting(None, low=4, high=40)
    # how long each parameter set is tried; the default depends on `effort`, and is 30 s for "ranker", 10 s for
    # "estimated", 120 s for "measured" and 15 s for "preference"
    law_s: float | None = setting(None, low=1, high=900)
    # the number of consecutive steps for which each parameter set is tried; give this or `law_s`
    law_steps: int | None = setting(None, low=2, high=2000)
    walking: bool = True  # whether only time spent walking counts; set false for tasks with no strides
    # the name of a tuned parameter; CMA-ES then tries each generation's parameter sets in rising order of that
    # parameter
    sort_by: str = ""
    # the speed bins, named as up to 8 of the controller's tables of parameters (such as "slow"), slowest first; each
    # bin has its own search
    bins: tuple[str, ...] = ()
    # the walking speeds at which one speed bin ends and the next begins
    bin_edges_m_s: tuple[float, ...] = setting((), low=0.1, high=6)
    # with effort = "estimated", the effort is a weighted sum; this is the weight of the estimated metabolic rate, and
    # the interaction torque has 1 minus this weight
    metabolic_weight: float = setting(0.5, low=0, high=1)
    # how much of the interaction torque counts as effort: "unexplained", the default, counts only the part that the
    # commanded torque does not explain, and "total" counts all of it
    interaction: Literal["unexplained", "total"] | None = None
    # how many times the result is compared with the generic parameters, at the end of each bin's search
    check_pairs: int = setting(4, low=2, high=40)
    # the random seed; by default, a new one for each profile
    seed: int | None = setting(None, low=0, high=2**32)

    def __post_init__(self) -> None:
        if not (1 <= len(set(self.names)) == len(self.names) <= MAX_PARAMETERS):
            raise SettingError("parameters", f"list 1 to {MAX_PARAMETERS} parameters, each once")
        if self.sort_by and self.sort_by not in self.names:
            raise SettingError("sort_by", f"{self.sort_by!r} is not tuned; {suggest(self.sort_by, self.names)}")
        if self.law_s and self.law_steps:
            raise SettingError("law_steps", "cannot go with law_s; remove one")
        if not (len(set(self.bins)) == len(self.bins) <= MAX_BINS and all(self.bins)):
            raise SettingError(
                "bins",
                f"list up to {MAX_BINS} of the controller's tables of parameters, one for each range of walking "
                'speed (such as "slow"), and name none twice',
            )
        rising = all(low < high for low, high in itertools.pairwise(self.bin_edges_m_s))
        if not (rising and len(self.bin_edges_m_s) == len(self.bin_names) - 1):
            raise SettingError(
                "bin_edges_m_s",
                f"give {len(self.bin_names) - 1} rising speeds: the boundaries between the ranges of walking speed "
                "that `bins` lists",
            )
        if not self.walking and self.needs_strides:
            raise SettingError(
                "walking",
                'must be true if you use effort = "ranker", law_steps (a trial\'s length in steps) or bins (a '
                "search for each range of speed), since each of these needs the wearer's strides",
            )
        if self.set_count > (most := MAX_SETS[self.optimiser]):
            raise SettingError(
                "generations",
                f"the search would try {self.set_count} parameter sets, over this optimiser's limit of {most}; give "
                "fewer generations",
            )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.parameters)

    @property
    def bin_names(self) -> tuple[str, ...]:
        """Without bins there is one, with no name."""
        return self.bins or ("",)

    @property
    def tuned(self) -> list[str]:
        """By the controller's names."""
        return [in_bin(bin, name) for bin in self.bin_names for name in self.names]

    @property
    def population(self) -> int:
        """By default Hansen's: 6 for two parameters and 8 for four, as in both papers."""
        return self.laws_per_generation or 4 + int(3 * math.log(len(self.parameters)))

    @property
    def set_count(self) -> int:
        """In each bin."""
        return self.generations * self.population

    @property
    def seconds(self) -> float:
        """How long each parameter set is tried; 0 if that is counted in steps."""
        return 0.0 if self.law_steps else self.law_s or _USUAL_TRIAL_S[self.effort]

    @property
    def needs_strides(self) -> bool:
        return bool(self.effort == "ranker" or self.law_steps or self.bin_edges_m_s)

    def bin_at(self, speed_m_s: float) -> str:
        return self.bin_names[bisect.bisect(self.bin_edges_m_s, speed_m_s)]

    def resolved(self, known: Mapping[str, Parameter]) -> "Personalisation":
        """With the bounds, sigmas and population that the file leaves to the controller and the defaults."""
        tuned = [each.resolved([in_bin(bin, each.name) for bin in self.bin_names], known) for each in self.parameters]
        interaction = self.interaction or "unexplained"
        return replace(self, parameters=tuple(tuned), laws_per_generation=self.population, interaction=interaction)


def in_bin(bin: str, name: str) -> str:
    """A parameter's name in the controller."""
    return f"{bin}.{name}" if bin else name
