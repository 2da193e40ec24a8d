"""Personalisation's own process, beside the loop: it opens the profile, and carries ticks to the tuner."""

import contextlib
import functools
import socket
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from exo_runtime.contracts.bundle_layout import DEVICE_FILE
from exo_runtime.contracts.model import MANIFEST
from exo_runtime.contracts.settings import SettingError
from exo_runtime.controllers.controller import Controller, ControllerSettings
from exo_runtime.device.bundle import Bundle, load_bundle
from exo_runtime.device.files import located
from exo_runtime.effort import body_mass_index, read_cart
from exo_runtime.errors import CheckError, InputError
from exo_runtime.personalisation.fit import known_gains
from exo_runtime.personalisation.measures import Measure, make_measure
from exo_runtime.personalisation.profile import Profile, SavedCeiling, load_profile, refuse_if_spent, save_profile
from exo_runtime.personalisation.search import Search, new_profile
from exo_runtime.personalisation.settings import MODELS
from exo_runtime.personalisation.tuner import Tuner
from exo_runtime.personalisation.watch import Watch
from exo_runtime.pipeline.assembly import ANY_MASS_KG, Assembly
from exo_runtime.processes.helper import LoopLink

_KEPT = ("seed", "interaction")  # from the profile, if the device file leaves them out


class _Store:
    """The profile's file. Another run that writes it too must not be overwritten."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._written = self._stamp()

    def save(self, profile: Profile) -> None:
        if self._stamp() not in (self._written, None):
            raise InputError(f"{self.path} was changed by something else during the run")
        save_profile(profile, self.path)
        self._written = self._stamp()

    def _stamp(self) -> int | None:
        return self.path.stat().st_mtime_ns if self.path.exists() else None


def _profile(bundle: Bundle, controller: Controller, given: Mapping[str, Any]) -> Profile:
    settings, path = bundle.device.personalisation, Path(given["path"])
    assert settings
    stored = load_profile(path) if path.exists() else None
    model_sha256 = bundle.manifest["files"].get(f"{MODELS.get(settings.effort)}/{MANIFEST}", "")
    fresh = replace(new_profile(bundle.device.name, settings, controller, given["start"]), model_sha256=model_sha256)
    if not (stored and (stored.laws or stored.rejections or stored.ceilings)):
        return replace(fresh, ceilings=(SavedCeiling(**given["ceiling"]),)) if given["ceiling"] else fresh
    # The length of the search and of each trial may change between days. Its parameters and its cost may not.
    free = {
        key: getattr(fresh.settings, key) for key in ("generations", "law_s", "law_steps", "walking", "check_pairs")
    }
    kept = replace(stored, settings=replace(stored.settings, **free))
    changed = [key for key, value in vars(fresh.settings).items() if value != getattr(kept.settings, key)]
    differences = [
        f"personalisation.{key}" for key in changed if getattr(settings, key) is not None or key not in _KEPT
    ]
    if stored.model_sha256 != model_sha256:
        differences.append(f"{MODELS.get(settings.effort)} model")
    differences += [
        f"start for {name}" for name in settings.tuned if given["start"].get(name) not in _seen(stored, name)
    ]
    if differences:
        fix = f"to search afresh from its result, give --profile {path} --personalise NEW_FILE"
        raise InputError(
            f"the search saved in {path} was started with a different {differences[0]}; restore the earlier value to "
            f"resume the search, or {fix}"
        )
    return kept


def _seen(profile: Profile, name: str) -> tuple[float | None, ...]:
    return None, profile.start.get(name), profile.parameters.get(name)


def _prepare(given: Mapping[str, Any]) -> tuple[Search, Measure, ControllerSettings]:
    """All that can be refused is, here, on a spare controller: the real one must never be asked what it allows."""
    bundle = load_bundle(given["bundle"])
    device, mass_kg = bundle.device, given["mass_kg"]
    spare = Assembly(bundle).pipeline(mass_kg or ANY_MASS_KG)
    if given["set"]:
        spare.obey({"do": "set", "values": given["set"]})
    cart = None
    if given["cart"]:
        cart = functools.partial(read_cart, given["cart"], growing=True, mass_kg=mass_kg, **given["cart_units"])
        cart()  # what waiting cannot mend is refused now
    try:
        profile = _profile(bundle, spare.controller, given)
        height_m = given["height_m"] or profile.height_m
        profile = replace(profile, mass_kg=mass_kg, height_m=height_m)
        bmi = body_mass_index(mass_kg, height_m) if mass_kg and height_m else None
        values = {name: each.value for name, each in spare.controller.parameters.items()}
        measure = make_measure(
            profile.settings,
            device,
            values,
            ranker=bundle.ranker(),
            metabolic=bundle.metabolic(),
            bmi=bmi,
            cart=cart,
        )
        measure.bind(Watch(list(spare.samples.slots), profile.settings, mass_kg).signals)
        search = Search(profile, spare.controller.change)
        refuse_if_spent(search.profile, given["path"])
        return search, measure, device.controller
    except SettingError as error:
        raise located(error.within("personalisation"), bundle.device_text, str(bundle.folder / DEVICE_FILE)) from None


def main(channel: socket.socket) -> None:
    link = LoopLink(channel)
    try:
        store = _Store(Path(link.settings["path"]))
        search, measure, controller = _prepare(link.settings)
        store.save(search.profile)
    except (InputError, CheckError, OSError) as error:
        link.refuse(str(error))
        return
    stream = link.join()
    # What began with a virtual wearer, or went on with one, stays marked.
    simulated = search.profile.simulated or link.settings["simulated"] or link.header["virtual"]
    search.profile = replace(search.profile, mass_kg=link.header["mass_kg"], simulated=simulated)
    with contextlib.suppress(InputError):  # the tuner reports it, at the first trial
        store.save(search.profile)
    values = {name: each["value"] for name, each in link.header["parameters"].items()}
    watch = Watch(link.signals, search.settings, link.header["mass_kg"])
    tuner = Tuner(search, measure, watch, values, link, store.save, known_gains(controller, link.header["mass_kg"]))
    for item in stream:
        try:
            tuner.event(item) if isinstance(item, dict) else tuner.tick(item.tolist())
        except Exception as error:  # whatever it is, the wearer must not be left with untested parameters
            tuner.fall_back()
            tuner.halt(f"stopped: {error}. The best parameters so far are in use")
