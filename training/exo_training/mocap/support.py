"""Whether the measured forces are all that holds the body up. That weighs the person, and says what to mask."""

import numpy as np

from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_training.data.resample import low_pass
from exo_training.data.streams import Doubles, runs
from exo_training.mocap.contacts import FIRM_N, FLAT, Contacts, FootContact
from exo_training.mocap.motion import Kinematics
from exo_training.mocap.plates import LOADED_N
from exo_training.mocap.series import RATE_HZ, Flags, derivative, known, lasting, length, steps, widened

OFF_PLATES, PARTLY_OFF, SHARED = "the foot is down off the plates", "the foot is partly off", "the feet share a plate"
BESIDE = "the force acts beside the foot"
NO_FORCES, SEATED = "the forces were not recorded", "a chair bears the thighs"
_BALANCE_HZ = 4.0  # markers give the body's acceleration well only below this
_STEP_S = 2.0  # a contact shorter than this is judged as a whole
_LANDING_S, _LEAVING_S = 0.06, 0.1  # a foot bears load this long before and after it is still
_SHORT = 0.2  # of the needed force; errors of the markers and of the body's model explain less
_SEATED_THIGH = np.cos(np.radians(40))


class Support:
    def __init__(self, motion: Kinematics, contacts: Contacts) -> None:
        self._motion, self._contacts, feet = motion, contacts, contacts.feet
        needed = derivative(derivative(motion.centre_m[:, 1])) + GRAVITY_M_S2
        measured = np.where(known(needed), sum(foot.load_n for foot in feet.values()), np.nan)
        self._needed_n_kg, self._measured_n = (low_pass(each, RATE_HZ, _BALANCE_HZ) for each in (needed, measured))
        thighs = [leg.segments["thigh"].rotation[:, 1, 1] for leg in motion.legs.values()]
        self._crouched = np.all([thigh < _SEATED_THIGH for thigh in thighs], axis=0)
        # Where nothing unmeasured can be under each foot, as far as its own contacts tell.
        self._accounted = {
            side: ~widened(self._unmeasured(foot) | ~known(motion.legs[side].sole(0)), _LANDING_S, _LEAVING_S)
            for side, foot in feet.items()
        }

    def _unmeasured(self, foot: FootContact) -> Flags:
        unreliable = np.zeros_like(foot.down)
        for start, end in _contacts_of(foot):
            rows, loaded = slice(start, end), (foot.load_n[start:end] > 0) | foot.shared[start:end]
            firm = np.flatnonzero(foot.load_n[rows] > 2 * FIRM_N)
            broken = len(firm) > 0 and not loaded[firm[0] : firm[-1]].all()
            late = not self._contacts.outlined and lasting(~loaded, 0.1).any()
            if end - start > steps(_STEP_S) and loaded.any():
                unreliable[rows] = foot.overhangs[rows]
            else:
                unreliable[rows] = not loaded.any() or broken or late or foot.overhangs[rows].any()
        return unreliable

    def weights_kg(self) -> list[float]:
        """One for each stretch in which the plates seem to carry the whole person."""
        whole = np.all(list(self._accounted.values()), axis=0) & self._contacts.recorded & ~self._crouched
        spans = runs(lasting(whole & known(self._needed_n_kg) & (len(self._accounted) == 2), 0.15))
        sums = [(self._measured_n[a:b].mean(), self._needed_n_kg[a:b].mean()) for a, b in spans]
        return [float(force_n / needed) for force_n, needed in sums if force_n > FIRM_N and needed > GRAVITY_M_S2 / 2]

    def imbalance(self) -> float:
        """The fraction of the measured force that the body's movement does not explain, whatever its mass."""
        rows = known(self._needed_n_kg) & (self._measured_n > FIRM_N)
        measured, needed = self._measured_n[rows], self._needed_n_kg[rows]
        if not rows.any():
            return 1.0
        return float(np.abs(measured - needed * np.median(measured / needed)).mean() / measured.mean())

    def masks(self, mass_kg: float) -> tuple[dict[str, dict[str, Flags]], Flags]:
        """For each leg and by reason, where its ground force is unreliable; and where the person sits."""
        needed = self._needed_n_kg
        shortfall = (needed - self._measured_n / mass_kg) / np.maximum(needed, GRAVITY_M_S2)
        seated = np.zeros(len(needed), bool)
        for start, end in runs(self._crouched & (shortfall > _SHORT / 2)):
            seated[start:end] = lasting(shortfall[start:end] > 1.5 * _SHORT, 0.15).any()
        seated = widened(seated, 0.05)
        return {side: self._masks(side, shortfall, seated) for side in self._contacts.feet}, seated

    def _masks(self, side: str, shortfall: Doubles, seated: Flags) -> dict[str, Flags]:
        foot, sole_m = self._contacts.feet[side], self._motion.legs[side].sole(0.5)
        others = [other for other in self._accounted if other != side]
        unreliable = self._unmeasured(foot)
        if others:
            # A foot that is still in the air: the other carries everything, or nothing needs carrying.
            raised = sole_m[:, 1] - self._motion.legs[others[0]].sole(0.5)[:, 1] > 0.08
            aloft = (raised & (shortfall < _SHORT / 2)) | (self._needed_n_kg < 0.3 * GRAVITY_M_S2)
            for start, end in _contacts_of(foot):
                if not foot.load_n[start:end].any() and aloft[start:end].mean() > 0.9:
                    unreliable[start:end] = False
            unreliable |= self._short_of_force(foot, shortfall, self._accounted[others[0]] & ~widened(seated, 0.1))
        # Seated, a foot rests too lightly for its plate to notice. It is still on it if it is where it was measured.
        places_m = sole_m[(foot.load_n > FIRM_N) & ~unreliable & known(sole_m)][:: steps(0.25)]
        if seated.any() and len(places_m):
            near = np.any([length((sole_m - place_m) * FLAT) < 0.2 for place_m in places_m], axis=0)
            unreliable &= ~(seated & near & ~foot.overhangs)
        # A record can begin or end while a foot that already moves is still bearing load.
        unseen = ~known(sole_m)
        unseen[[0, -1]] = True
        unreliable = widened(unreliable, _LANDING_S, _LEAVING_S)
        touched = np.zeros_like(unreliable)
        for start, end in runs(unreliable):
            touched[start:end] = (foot.load_n[start:end] > FIRM_N).any()
        unreliable |= widened(unseen, _LANDING_S, _LEAVING_S) & (foot.load_n < LOADED_N) & ~seated
        return {
            NO_FORCES: widened(~self._contacts.recorded, 0.05),
            SHARED: widened(foot.shared, 0.03),
            BESIDE: widened(foot.beside, 0.1),
            PARTLY_OFF: touched,
            OFF_PLATES: unreliable & ~touched,
        }

    def _short_of_force(self, foot: FootContact, shortfall: Doubles, judged: Flags) -> Flags:
        """Where the plates read less than the body needs, and the other foot cannot be the reason."""
        short = np.zeros_like(judged)
        for start, end in _contacts_of(foot):
            rows = slice(start, end)
            lacking = lasting(judged[rows] & (shortfall[rows] > 1.25 * _SHORT), 0.08)
            found = shortfall[rows][judged[rows] & known(shortfall[rows])]
            whole = lacking.any() or (len(found) > steps(0.1) and found.mean() > 0.7 * _SHORT)
            if foot.load_n[rows].any():
                short[rows] = lacking if end - start > steps(_STEP_S) else whole
        return short


def _contacts_of(foot: FootContact) -> np.ndarray:
    return runs(foot.down | (foot.load_n > 0))
