"""Ask and tell, in a controller's own parameters: an optimiser for each speed bin, and the profile that they fill."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from exo_runtime.controllers.controller import Controller
from exo_runtime.personalisation.bayes import Bayes
from exo_runtime.personalisation.evolution import Evolution
from exo_runtime.personalisation.preference import Preference
from exo_runtime.personalisation.profile import FinalCheck, Profile, Rejection, SavedCeiling, TriedSet
from exo_runtime.personalisation.region import Reason
from exo_runtime.personalisation.settings import Personalisation, in_bin
from exo_runtime.personalisation.space import Space, Values
from exo_runtime.personalisation.verdict import generic_is_next, verdict


class Task(NamedTuple):
    """What a bin needs tried next."""

    bin: str
    values: dict[str, float]
    against: dict[str, float]  # in a comparison, the parameter set to feel first
    generic: bool | None = None  # in the final check, whether `values` are the generic parameter set or the result


def new_profile(device: str, settings: Personalisation, controller: Controller, given: Values | None = None) -> Profile:
    """It starts from the controller's values, or from those `given`, which it keeps whether tuned or not."""
    seed = secrets.randbits(32) if settings.seed is None else settings.seed
    settings = replace(settings.resolved(controller.parameters), seed=seed)
    start = {name: controller.parameters[name].value for name in settings.tuned} | dict(given or {})
    return Profile(device=device, parameters=start, settings=settings, start=start)


class Search:
    def __init__(self, profile: Profile, accepts: Callable[[Values], None] = lambda _: None) -> None:
        """It goes on from the profile's last set. `accepts` raises InputError for values that do not go together."""
        self.profile, self.settings = profile, profile.settings
        self.space = Space(self.settings, profile.start, accepts)
        self._optimisers = {bin: self._optimiser(bin) for bin in self.settings.bin_names}
        # What rejections have left. A ceiling narrows that further, but only until it is lifted.
        self._open = {bin: optimiser.region for bin, optimiser in self._optimisers.items()}
        self._sizes = self.space.sizes({})
        self.fits = True  # whether the bounds hold any parameter set that fits under the ceiling
        self._session = 1 + max((tried.session for tried in profile.laws), default=0)
        self._told = dict.fromkeys(self.settings.bin_names, 0)
        self._preference = self.settings.effort == "preference"
        for count, tried in enumerate([*profile.laws, None]):
            for rejection in profile.rejections:
                if min(rejection.after, len(profile.laws)) == count:
                    self._close(rejection.values, rejection.reason)
            for ceiling in profile.ceilings:
                if min(ceiling.after, len(profile.laws)) == count:
                    self._limit(ceiling.gains)
            if tried:
                self._learn(tried)
        if not self._preference:  # half a pair from another day would carry that day's level
            halves = [own[-1] for bin in self.settings.bin_names if len(own := self._checks(bin)) % 2]
            self._update(checks=tuple(each for each in profile.checks if all(each is not half for half in halves)))
        if profile.laws or profile.rejections or profile.ceilings:
            self._conclude()

    @property
    def done(self) -> bool:
        return self.profile.progress == 1 and not any(self.task(bin) for bin in self.settings.bin_names)

    def ask(self, bin: str = "") -> dict[str, float] | None:
        """The bin's next set, which stays the same until it is told. None once the bin has had all its sets."""
        task = self.task(bin)
        return task.values if task and task.generic is None else None

    def task(self, bin: str = "") -> Task | None:
        """The search's parameter sets, and then those of the final check."""
        own, profile = self._optimisers[bin], self.profile
        if profile.state == "spent":
            return None
        if profile.count(bin) < self.settings.set_count:
            if isinstance(own, Preference):
                first, second = own.ask()
                return Task(bin, self.space.parameter_set(bin, second), self.space.parameter_set(bin, first))
            return Task(bin, self.space.parameter_set(bin, own.ask()), {})
        if bin in profile.kept_generic or verdict(profile, bin):
            return None
        generic = generic_is_next(len(self._checks(bin)), self._preference)
        pair = [{name: profile.parameters[in_bin(bin, name)] for name in self.settings.names}, self._generic(bin)]
        return Task(bin, pair[generic], pair[not generic] if self._preference else {}, generic)

    def command_values(self, bin: str, parameters: Values) -> dict[str, float]:
        """What the controller gets, in which no bin enters what rejections have closed off."""
        values = self.space.command_values(bin, parameters)
        for other, optimiser in self._optimisers.items():
            point = self.space.point({name: values[in_bin(other, name)] for name in parameters})
            if other != bin and not optimiser.region.holds(point):
                values |= self.space.parameters({other: optimiser.region.repaired(point)})
        return values

    def tell(self, tried: TriedSet) -> None:
        """Afterwards `profile` has the parameter set, and the best parameters so far. One with no cost is rejected."""
        tried = replace(tried, session=self._session)
        if tried.cost is None and self._is_open(tried):
            self.reject(tried.values)
        self._learn(tried)
        self._update(checks=tuple(each for each in self.profile.checks if each.bin != tried.bin))
        best, own = self._conclude(), self._optimisers[tried.bin]
        tried = replace(tried, best=best, spread=own.spread if isinstance(own, Evolution) else None)
        self._update(laws=(*self.profile.laws, tried))

    def tell_check(self, check: FinalCheck) -> None:
        self._update(checks=(*self.profile.checks, check))
        self._conclude()

    def reject(self, felt: Values, reason: Reason = "too strong") -> None:
        """Close off all that is as strong, in every bin and for good, and wait for `go_on`."""
        rejection = Rejection(values=dict(felt), reason=reason, after=len(self.profile.laws))
        self._close(felt, reason)
        self._update(rejections=(*self.profile.rejections, rejection), checks=(), state="paused")
        self._conclude()

    def set_ceiling(self, joints_nm: Values, gains: Values) -> None:
        """From now on, in place of the one before. `gains` has the largest size of each gain that fits under it."""
        profile = self.profile
        ceiling = SavedCeiling(joints_nm=dict(joints_nm), gains=dict(gains), after=len(profile.laws))
        self._update(ceilings=(*profile.ceilings, ceiling))
        self._limit(gains)
        if ceiling.gains != profile.ceiling.gains:
            self._update(checks=())
            self._conclude()

    def go_on(self) -> None:
        if self.profile.state == "paused":
            self._update(state="searching")

    def _update(self, **changes: Any) -> None:
        self.profile = replace(self.profile, **changes)

    def _checks(self, bin: str) -> list[FinalCheck]:
        return [each for each in self.profile.checks if each.bin == bin]

    def _generic(self, bin: str) -> dict[str, float]:
        """As far as rejections and the ceiling allow it."""
        return self.space.parameter_set(bin, self._optimisers[bin].region.start)

    def _conclude(self) -> dict[str, float]:
        """Put the best parameters so far into the profile."""
        best: dict[str, float] = {}
        kept = []
        for bin, optimiser in self._optimisers.items():
            found, generic = verdict(self.profile, bin), self._generic(bin)
            parameters = generic if found and found.worse else self.space.parameter_set(bin, optimiser.best())
            best |= {in_bin(bin, name): value for name, value in parameters.items()}
            if parameters == generic:
                kept.append(bin)
        self._update(parameters=self.profile.parameters | best, kept_generic=tuple(kept))
        if any(optimiser.region.spent for optimiser in self._optimisers.values()):
            self._update(state="spent")
        return best

    def _optimiser(self, bin: str) -> Evolution | Bayes | Preference:
        settings, region = self.settings, self.space.region(bin)
        seed = (settings.seed or 0, settings.bin_names.index(bin))
        if settings.effort == "preference":
            return Preference(region, seed)
        if settings.optimiser == "bayes":
            return Bayes(region, seed)
        sort_by = settings.names.index(settings.sort_by) if settings.sort_by else None
        return Evolution(region, self.space.sigmas, settings.population, seed, sort_by)

    def _is_open(self, tried: TriedSet) -> bool:
        region = self._open[tried.bin]
        return not region.spent and region.holds(self.space.point(tried.values))

    def _close(self, felt: Values, reason: Reason) -> None:
        self._open = {bin: region.closed(self.space.point(felt), reason) for bin, region in self._open.items()}
        self._narrow()

    def _limit(self, gains: Values) -> None:
        if np.array_equal(sizes := self.space.sizes(gains), self._sizes):
            return
        self._sizes = sizes
        self._narrow()
        for optimiser in self._optimisers.values():
            if isinstance(optimiser, Evolution):  # or a whole generation would be pressed against the limit
                optimiser.shift(np.zeros(len(self._sizes)))

    def _narrow(self) -> None:
        for bin, optimiser in self._optimisers.items():
            optimiser.narrow(self._open[bin].within(self._sizes))
        self.fits = all(optimiser.region.is_within(self._sizes) for optimiser in self._optimisers.values())

    def _learn(self, tried: TriedSet) -> None:
        own, point = self._optimisers[tried.bin], self.space.point(tried.values)
        if tried.cost is None and self._is_open(tried):  # a profile of format 1 has no list of rejections
            self._close(tried.values, "too strong")
        if isinstance(own, Preference):
            if tried.cost is not None:
                own.tell(self.space.point(tried.against), point, tried.cost)
            return
        if isinstance(own, Bayes):
            own.tell(point, tried.cost, tried.session)
            return
        self._told[tried.bin] += 1
        before = own.best()
        own.tell(point, tried.cost)
        change = own.best() - before
        # Slade 2022: a bin that is further from converging follows, by as much as it is unsure.
        for bin, other in self._optimisers.items():
            # A result must hold still to be checked.
            following = change.any() and self._told[bin] < self.settings.set_count
            if following and isinstance(other, Evolution) and min(other.spread, 1) > min(own.spread, 1):
                other.shift(min(other.spread, 1) * change)
