"""GPIO pins, through libgpiod's version 2 interface. Pins go by their BCM numbers.

A chip is named by its label or its device, or by nothing for a Raspberry Pi's header. No name ever leads to a simulated
pin: for that, a caller must give `PinFiles` in its place.
"""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from exo_runtime.errors import InputError

_PI_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")  # their numbers under /dev change with the kernel


class PinFiles(NamedTuple):
    """Simulated pins, each a file that is named for its number.

    An input is low while its file starts with 0. An output adds a line for each level, with the monotonic time.
    """

    folder: Path


def is_folder(chip: str) -> bool:
    return os.sep in chip and os.path.isdir(chip)  # noqa: PTH112 (`Path.is_dir` raises if it may not look)


@contextlib.contextmanager
def input_pin(chip: str | PinFiles, pin: int) -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether the pin is high, or raises OSError. It is pulled up, so a cut wire is."""
    if isinstance(chip, PinFiles):
        path = Path(chip.folder, str(pin))
        if not path.exists():
            path.write_text("0")
        yield lambda: not path.read_bytes().startswith(b"0")
        return
    line = _gpiod().line
    with _request(chip, pin, direction=line.Direction.INPUT, bias=line.Bias.PULL_UP) as request:
        yield lambda: bool(request.get_value(pin) == line.Value.ACTIVE)


@contextlib.contextmanager
def output_pin(chip: str | PinFiles, pin: int) -> Iterator[Callable[[bool], object]]:
    """Yields a function that sets the level, or raises OSError. It starts and ends low: a Pi keeps the last level."""
    with contextlib.ExitStack() as stack:
        if isinstance(chip, PinFiles):
            file = stack.enter_context(Path(chip.folder, str(pin)).open("ab", 0))

            def drive(high: bool) -> None:
                file.write(b"%.6f %d\n" % (time.monotonic(), high))
        else:
            line = _gpiod().line
            low = line.Value.INACTIVE
            request = stack.enter_context(_request(chip, pin, direction=line.Direction.OUTPUT, output_value=low))

            def drive(high: bool) -> None:
                request.set_value(pin, line.Value.ACTIVE if high else low)

        try:
            yield drive
        finally:
            with contextlib.suppress(OSError):
                drive(False)


@contextlib.contextmanager
def edge_pin(chip: str | PinFiles, pin: int) -> Iterator[Callable[[], list[float]]]:
    """Yields a function that gives the monotonic times of new rising edges at once, or raises OSError.

    It is pulled down. A simulated one reads the lines that are added to its file, as an output writes them.
    """
    if isinstance(chip, PinFiles):
        with Path(chip.folder, str(pin)).open("ab+", 0) as file:
            yield lambda: [float(row[:-2]) for row in file.read().splitlines() if row.endswith(b" 1")]
        return
    line = _gpiod().line
    with _request(chip, pin, edge_detection=line.Edge.RISING, bias=line.Bias.PULL_DOWN) as request:
        yield lambda: [e.timestamp_ns / 1e9 for e in request.read_edge_events()] if request.wait_edge_events(0) else []


def _gpiod() -> Any:
    try:
        import gpiod.line
    except ImportError:  # also Debian 12's python3-libgpiod, which is version 1
        raise InputError(
            "GPIO pins need version 2 of the package gpiod; install the extra: pip install '.[gpio]'"
        ) from None
    return gpiod


def _find(chip: str) -> str:
    if os.sep in chip:
        return chip
    paths = {}
    for path in sorted(Path("/dev").glob("gpiochip*")):
        with _gpiod().Chip(str(path)) as opened:
            paths[opened.get_info().label] = paths[path.name] = str(path)
    for name in [chip] if chip else _PI_LABELS:
        if name in paths:
            return paths[name]
    wanted = f"GPIO chip {chip!r}" if chip else "Raspberry Pi GPIO chip"
    fix = f"set gpio_chip in [guard] to one of {', '.join(paths)}" if paths else "it has no GPIO at all"
    raise InputError(f"this computer has no {wanted}; {fix}")


def _request(chip: str, pin: int, **settings: Any) -> Any:
    gpiod = _gpiod()
    try:
        return gpiod.request_lines(_find(chip), consumer="exoloop", config={pin: gpiod.LineSettings(**settings)})
    except (OSError, ValueError) as error:
        fix = "check its number, that nothing else uses it, and that you are in the gpio group"
        raise InputError(f"cannot use GPIO pin {pin}: {error}; {fix}") from None
