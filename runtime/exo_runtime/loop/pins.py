"""The stop button, and the heartbeat for a relay in the motors' power."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from exo_runtime.device.device import Device
from exo_runtime.errors import InputError
from exo_runtime.links.gpio import PinFiles, input_pin, is_folder, output_pin
from exo_runtime.loop.options import RunOptions
from exo_runtime.safety.limits import GuardLimits
from exo_runtime.sensors.sync import Sync


class SafetyPins:
    def __init__(
        self, is_open: Callable[[], bool] | None, drive: Callable[[bool], object] | None, simulated: bool = False
    ) -> None:
        """`is_open` reads the button's pin, and `drive` sets the heartbeat's. Each is None if the device has none."""
        self._is_open, self._drive, self._simulated = is_open, drive, simulated
        self.has_button, self.has_relay = bool(self._is_open), bool(self._drive)
        self.has_real_button = self.has_button and not simulated  # nobody beside the wearer can press a file
        self.relay_name = "the simulated relay" if simulated else "the relay"
        self.power_cut = False  # the heartbeat is withheld
        self._high = False

    def pressed(self) -> bool:
        """A cut wire, or a pin that cannot be read, is the same as a press."""
        try:
            return bool(self._is_open and self._is_open())
        except OSError:
            return True

    def beat(self) -> None:
        """Only a tick may call it, so that the edges end when the loop does. A failure drops the relay by itself."""
        if self._drive and (self._high or not self.power_cut):
            self._high = not self._high
            with contextlib.suppress(OSError):
                self._drive(self._high)

    def cut_power(self) -> str:
        """Returns what to tell the operator."""
        self.power_cut = True
        if self._simulated:
            return "and the relay is only simulated; cut the motors' power yourself"
        return "so the heartbeat stops and the relay cuts the power"


@contextlib.contextmanager
def open_pins(limits: GuardLimits, options: RunOptions) -> Iterator[SafetyPins]:
    """Only a run's options can ask for simulated pins. A device file cannot, since whoever runs it would not know."""
    with contextlib.ExitStack() as stack:
        chip: str | PinFiles = limits.gpio_chip
        if options.pins:
            options.pins.mkdir(parents=True, exist_ok=True)
            chip = PinFiles(options.pins.resolve())
        elif options.virtual:
            chip = PinFiles(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        elif problem := chip_problem(limits):
            raise InputError(problem)
        is_open, drive = None, None
        if limits.stop_pin is not None:
            is_open = stack.enter_context(input_pin(chip, limits.stop_pin))
        if limits.heartbeat_pin is not None:
            drive = stack.enter_context(output_pin(chip, limits.heartbeat_pin))
        yield SafetyPins(is_open, drive, simulated=isinstance(chip, PinFiles))


def chip_problem(limits: GuardLimits) -> str:
    """Why a run on this computer would refuse the device file's `gpio_chip`, or nothing."""
    has_pins = limits.stop_pin is not None or limits.heartbeat_pin is not None
    if not (has_pins and is_folder(limits.gpio_chip)):
        return ""
    fix = "name a chip such as /dev/gpiochip0, or on a bench simulate the pins with --pins FOLDER"
    return f"guard.gpio_chip is the folder {limits.gpio_chip}, which has no stop button or relay to run with; {fix}"


def simulated_pin_warnings(device: Device, options: RunOptions) -> list[str]:
    warnings = []
    if options.pins:
        warnings.append(f"the pins are simulated in {options.pins}: a real stop button or relay does nothing")
    for name, sensor in device.sensors.items():
        if isinstance(sensor, Sync) and is_folder(sensor.port) and not options.virtual:
            warnings.append(f"{name}'s pin is simulated in {sensor.port}: no real pulse is sent or received")
    return warnings
