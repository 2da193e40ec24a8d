"""The end of a search: its result and the generic parameter set are tried in turn, and the difference is reported."""

import math
import statistics
from typing import NamedTuple

from exo_runtime.personalisation.profile import Profile

_UNITS = {"measured": " W", "estimated": " of the first set's effort", "ranker": " in the ranker's log odds"}
_T_TERMS = (1.96, 2.372, 2.823, 2.556, 1.59)  # Student's t for 95 %, in powers of one over the degrees of freedom
_LEAST_ANSWER_SPREAD = 0.8  # of answers that are wrong one time in five; a few that agree prove no more than that


class Verdict(NamedTuple):
    """The result's cost less the generic parameter set's, so that below zero is better."""

    difference: float
    standard_error: float
    margin: float  # half of the 95 % interval
    pairs: int

    @property
    def worse(self) -> bool:
        return self.difference > self.standard_error


def generic_is_next(count: int, preference: bool) -> bool:
    """After `count` checks. The order is generic, result, result, generic, which cancels a steady drift."""
    return count % 2 == 1 if preference else count % 4 in (0, 3)


def verdict(profile: Profile, bin: str) -> Verdict | None:
    """None until every pair has been tried."""
    signed = [-check.cost if check.generic else check.cost for check in profile.checks if check.bin == bin]
    preference = profile.settings.effort == "preference"
    differences = signed if preference else [sum(pair) for pair in zip(signed[::2], signed[1::2], strict=False)]
    if (pairs := len(differences)) < profile.settings.check_pairs:
        return None
    error = max(statistics.stdev(differences), _LEAST_ANSWER_SPREAD * preference) / math.sqrt(pairs)
    t = sum(term / (pairs - 1) ** power for power, term in enumerate(_T_TERMS))
    return Verdict(statistics.fmean(differences), error, t * error, pairs)


def describe_verdict(profile: Profile, bin: str) -> str:
    found, settings = verdict(profile, bin), profile.settings
    if found is None:
        if profile.count(bin) >= settings.set_count and bin in profile.kept_generic:
            return "no parameter set is likely to beat the generic parameters, so those are kept"
        return "not yet compared with the generic parameters"
    generic = "the generic parameters"
    if profile.rejections or profile.ceiling.gains:
        generic += f", as limited by {'rejections' if profile.rejections else 'the ceiling'}"
    if found.worse:
        outcome = "it seems worse, so the generic parameters are kept"
    else:
        outcome = "it is better" if found.difference < -found.margin else "that does not show it to be better"
    if settings.effort == "preference":
        won = sum((-check.cost if check.generic else check.cost) < 0 for check in profile.checks if check.bin == bin)
        return f"against {generic}, the result was preferred in {won} of {found.pairs} comparisons: {outcome}"
    size = f"{found.difference:+.3g} ± {found.margin:.2g}{_UNITS[settings.effort]} (95 %, {found.pairs} pairs)"
    return f"against {generic}, the result scored {size}: {outcome}"
