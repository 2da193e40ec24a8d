"""The winding's temperature, which no AK drive reports: two heat stores, winding and housing.

The constants are those that opensourceleg uses for this class of motor. No set measured on an AK is public.
"""

_WINDING_J_K, _HOUSING_J_K = 16.292, 512.249
_WINDING_TO_HOUSING_K_W, _HOUSING_TO_AIR_K_W = 1.07029, 1.94066
_OHM_AT_65_C, _OHM_RISE_PER_K = 0.376, 0.00393
_CONTINUOUS_A = 8.2  # held for ever from 21 °C, this current ends near 110 °C


class Winding:
    def __init__(self, continuous_nm: float, ambient_c: float) -> None:
        self._a_per_nm = _CONTINUOUS_A / continuous_nm
        self._ambient_c = self.winding_c = self.housing_c = ambient_c

    def start_from(self, measured_c: float) -> None:
        """A motor may still be warm from an earlier run. NaN, for no reading, changes nothing."""
        if measured_c > self.housing_c:
            self.winding_c += measured_c - self.housing_c
            self.housing_c = measured_c

    def recall(self, winding_c: float, housing_c: float) -> None:
        """What an earlier run left. It can only add heat."""
        self.winding_c, self.housing_c = max(self.winding_c, winding_c), max(self.housing_c, housing_c)

    def heat(self, command_nm: float, step_s: float) -> float:
        winding_c, housing_c = self.winding_c, self.housing_c
        current_a = command_nm * self._a_per_nm
        made_w = current_a * current_a * _OHM_AT_65_C * (1 + _OHM_RISE_PER_K * (winding_c - 65))
        passed_w = (winding_c - housing_c) / _WINDING_TO_HOUSING_K_W
        lost_w = (housing_c - self._ambient_c) / _HOUSING_TO_AIR_K_W
        self.winding_c = winding_c + step_s * (made_w - passed_w) / _WINDING_J_K
        self.housing_c = housing_c + step_s * (passed_w - lost_w) / _HOUSING_J_K
        return self.winding_c
