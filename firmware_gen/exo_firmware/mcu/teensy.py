"""Fits a library into a Teensy 4.1, and leaves room for the sketch."""

from dataclasses import dataclass
from pathlib import Path

from exo_firmware.mcu.quantise import IntegerNetwork
from exo_firmware.targets import Target, section_sizes
from exo_runtime.errors import InputError

_KB = 1024
_BANK = 32 * _KB  # ITCM takes whole ones from the memory that it shares with DTCM
TIGHT_BYTES, OCRAM_BYTES, FLASH_BYTES = 512 * _KB, 512 * _KB, 7936 * _KB
# Teensyduino's core, the drivers and the stack need these.
_LEAST_FREE_TIGHT, _LEAST_FREE_OCRAM = 128 * _KB, 64 * _KB
_ALL_BUT_THE_NETWORK = 2 * _BANK  # the library's code, tables and delay lines
_FIX = "train a network with fewer channels or blocks"


@dataclass(frozen=True)
class TeensyMemory:
    """What the library takes."""

    itcm_bytes: int
    dtcm_bytes: int
    ocram_bytes: int
    flash_bytes: int

    @property
    def tight_bytes(self) -> int:
        """Of RAM1, which holds ITCM and DTCM."""
        return -(-self.itcm_bytes // _BANK) * _BANK + self.dtcm_bytes


def layers_in_ocram(network: IntegerNetwork) -> list[str]:
    """Those whose weights find no room in DTCM, which is faster."""
    layers = network.layers
    room = TIGHT_BYTES - _LEAST_FREE_TIGHT - _ALL_BUT_THE_NETWORK - sum(each.other_bytes for each in layers.values())
    moved = set()
    for name, layer in sorted(layers.items(), key=lambda item: -item[1].weight_bytes):
        if layer.weight_bytes <= room:
            room -= layer.weight_bytes
        else:
            moved.add(name)
    if room < 0 or sum(layers[name].weight_bytes for name in moved) > OCRAM_BYTES - _LEAST_FREE_OCRAM:
        weights, other = (
            sum(getattr(each, f"{what}_bytes") for each in layers.values()) for what in ("weight", "other")
        )
        needs = f"{weights // _KB:,} KB of weights and {other // _KB:,} KB of history"
        raise InputError(f"the network's {needs} do not fit in a Teensy 4.1's RAM beside a sketch; {_FIX}")
    return [name for name in layers if name in moved]


def measure(target: Target, image: Path) -> TeensyMemory:
    """Of an image that was linked with teensy41.ld."""
    sizes = section_sizes(target, image)
    code, data, zeros, ocram, stored = (
        sizes.get(f".{name}", 0) for name in ("itcm", "data", "bss", "ocram", "progmem")
    )
    memory = TeensyMemory(code, data + zeros, ocram, code + data + stored)
    if memory.tight_bytes > TIGHT_BYTES - _LEAST_FREE_TIGHT:
        taken = f"{memory.tight_bytes // _KB} KB of a Teensy 4.1's RAM1"
        raise InputError(
            f"the library takes {taken}, which leaves too little memory for your Arduino sketch; lower rate_hz, "
            f"or {_FIX}"
        )
    return memory
