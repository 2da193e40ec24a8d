"""The personal profile: a wearer's best parameters so far, and every parameter set that led to them.

It is one JSON file, replaced whole after each set. An optimiser's state is not stored: it follows from the sets.
"""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from exo_runtime.contracts.settings import SettingError, parse, setting
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.contracts.storage import read_document, write_document
from exo_runtime.errors import InputError
from exo_runtime.personalisation.ceilings import MAX_CEILING_NM
from exo_runtime.personalisation.region import Reason
from exo_runtime.personalisation.settings import MAX_SETS, Personalisation

FORMAT = 3
HEIGHT_RANGE_M = (0.8, 2.5)
_MOST_REJECTIONS = 1000
_KIND = "profile"
_FIX = "name one that `exoloop run --personalise` or `personalise sim` wrote"


@dataclass(frozen=True, kw_only=True)
class TriedSet:
    bin: str = ""
    values: dict[str, float]  # by the names in `[personalisation]`
    against: dict[str, float] = field(default_factory=dict)  # the parameter set that was felt first, in a comparison
    cost: float | None = None  # lower is better; -1, 0 or 1 in a comparison; a rejected parameter set has none
    measures: dict[str, float] = field(default_factory=dict)  # that the cost came from
    session: int = 1  # which run
    seconds: float = 0.0  # that it was judged on
    best: dict[str, float] = field(default_factory=dict)  # the profile's parameters after it
    spread: float | None = None  # CMA-ES's sigma after it, over the first


@dataclass(frozen=True, kw_only=True)
class Rejection:
    values: dict[str, float]  # as they were felt
    reason: Reason = "too strong"
    after: int = setting(low=0)  # this many parameter sets


@dataclass(frozen=True, kw_only=True)
class SavedCeiling:
    """The most torque that the wearer may get. One with no joints has been lifted."""

    joints_nm: dict[str, float] = field(default_factory=dict)
    gains: dict[str, float] = field(default_factory=dict)  # the largest size of each that fits under it
    after: int = setting(0, low=0)  # this many parameter sets

    def __post_init__(self) -> None:
        if not all(0 <= ceiling_nm <= MAX_CEILING_NM for ceiling_nm in self.joints_nm.values()):
            raise SettingError(
                "joints_nm",
                f"each must be from 0 to {MAX_CEILING_NM:g}; this profile is damaged, so restore an unedited copy",
            )
        if not all(size >= 0 for size in self.gains.values()):
            raise SettingError("gains", "each must be 0 or more; this profile is damaged, so restore an unedited copy")


@dataclass(frozen=True, kw_only=True)
class FinalCheck:
    """A trial of the search's result, or of the generic set. In a comparison it is the one that was felt second."""

    bin: str = ""
    generic: bool
    cost: float


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One wearer's search: the best parameters so far, and every parameter set (`laws`) that was tried."""

    device: str
    parameters: dict[str, float]  # what `run --profile` sets, by the controller's names
    mass_kg: float | None = setting(None, low=MASS_RANGE_KG[0], high=MASS_RANGE_KG[1])
    height_m: float | None = setting(None, low=HEIGHT_RANGE_M[0], high=HEIGHT_RANGE_M[1])
    simulated: bool = False  # made with a virtual wearer, in whole or in part
    settings: Personalisation  # resolved, and with its seed
    model_sha256: str = ""  # of the model that judged the parameter sets
    start: dict[str, float]
    laws: tuple[TriedSet, ...] = ()
    rejections: tuple[Rejection, ...] = ()
    ceilings: tuple[SavedCeiling, ...] = ()  # the last is in force
    checks: tuple[FinalCheck, ...] = ()
    kept_generic: tuple[str, ...] = ()  # the bins whose best parameter set is the generic one
    state: Literal["searching", "paused", "spent"] = "searching"  # "spent": nothing gentler is left to try

    def __post_init__(self) -> None:
        settings, tuned = self.settings, self.settings.tuned
        if settings.seed is None or not all(
            each.span > 0 and None not in (each.low, each.high, each.sigma) for each in settings.parameters
        ):
            raise SettingError(
                "settings",
                "lacks the seed, or a parameter's bounds or sigma; this profile is damaged, so restore an unedited "
                "copy",
            )
        if not {*self.parameters} & {*self.start} >= {*tuned}:
            raise SettingError("parameters", f"`parameters` and `start` must both hold {', '.join(tuned)}")
        if len(self.laws) > len(settings.bin_names) * MAX_SETS[settings.optimiser]:
            raise SettingError("laws", "has more entries than a search allows")
        for number, tried in enumerate(self.laws, 1):
            named = (
                tried.bin in settings.bin_names and {*tried.values} == {*settings.names} and {*tried.best} >= {*tuned}
            )
            compared = settings.effort == "preference" and tried.cost is not None
            if not (named and self._fits(tried.values) and (not compared or self._fits(tried.against))):
                raise SettingError(
                    "laws",
                    f"entry number {number} does not fit the search's stored `settings`; this profile is damaged, so "
                    "restore an unedited copy",
                )
        if len(self.rejections) > _MOST_REJECTIONS or any(
            {*each.values} != {*settings.names} for each in self.rejections
        ):
            raise SettingError(
                "rejections",
                f"has over {_MOST_REJECTIONS} entries, or one with wrong parameters; this profile is damaged, so "
                "restore an unedited copy",
            )

    def _fits(self, values: dict[str, float]) -> bool:
        return all(each.name in values and each.holds(values[each.name]) for each in self.settings.parameters)

    @property
    def ceiling(self) -> SavedCeiling:
        return self.ceilings[-1] if self.ceilings else SavedCeiling()

    def count(self, bin: str) -> int:
        return sum(tried.bin == bin for tried in self.laws)

    @property
    def progress(self) -> float:
        """From 0 to 1."""
        bins, per_bin = self.settings.bin_names, self.settings.set_count
        return sum(min(self.count(bin), per_bin) for bin in bins) / (len(bins) * per_bin)


def refuse_if_spent(profile: Profile, path: Path | str) -> None:
    if profile.state == "spent":
        fix = "lower those bounds or the controller's gains, and search again with a new file"
        raise InputError(f"{path}: the wearer rejected the gentlest parameter set within the search's bounds; {fix}")


def _without_none(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: value for key, value in pairs if value is not None}


def save_profile(profile: Profile, path: Path | str) -> None:
    write_document(Path(path), _KIND, FORMAT, asdict(profile, dict_factory=_without_none))


def load_profile(path: Path | str) -> Profile:
    """Read a profile, of this format or an older one."""
    body = read_document(Path(path), _KIND, FORMAT, _FIX)
    try:
        profile = parse(Profile, {key: value for key, value in body.items() if key not in ("kind", "format")})
    except SettingError as error:
        raise InputError(f"{path} is damaged ({error}); {_FIX}") from None
    if body["format"] == 1:  # its costs of estimated effort hold all of the measured torque
        return replace(profile, settings=replace(profile.settings, interaction="total"))
    return profile
