"""The firmware format: a folder of generated C, with its library, `firmware.json` and `vectors.json`."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, overload

from exo_runtime.contracts.bundle_layout import GAIT
from exo_runtime.contracts.gait_model import GaitInterface
from exo_runtime.contracts.layouts import WirePlan
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.storage import read_document
from exo_runtime.errors import InputError
from exo_runtime.firmware import specs
from exo_runtime.firmware.blocks import AnkleCurveBlock, DelayBlock, FixedBlock, PidBlock, ScaleBlock, SplineBlock
from exo_runtime.firmware.circuit import Circuit, RunningCircuit
from exo_runtime.firmware.engine import NativeEngine, usable_kernels
from exo_runtime.firmware.library import check_platform, open_library
from exo_runtime.firmware.wire import Wire

FORMAT = 1
MANIFEST = "firmware.json"
VECTORS = "vectors.json"
WEIGHTS = "weights.bin"
_FIX = "build it again with `exoloop export`"
_DAMAGE = (KeyError, TypeError, ValueError, OverflowError)
_BLOCKS: dict[type, type[FixedBlock[Any]]] = {
    specs.Butterworth: FixedBlock,
    specs.Slew: FixedBlock,
    specs.Clamp: FixedBlock,
    specs.Delay: DelayBlock,
    specs.Scale: ScaleBlock,
    specs.Pid: PidBlock,
    specs.PchipSpline: SplineBlock,
    specs.NaturalSpline: SplineBlock,
    specs.AnkleCurve: AnkleCurveBlock,
}


def _spec(body: dict[str, Any]) -> specs.BlockSpec:
    fields = dict(body)
    try:
        spec: specs.BlockSpec = {kind.__name__: kind for kind in _BLOCKS}[fields.pop("kind")](**fields)
    except InputError as error:
        raise ValueError(str(error)) from None
    return spec


class GaitFirmware(NamedTuple):
    """A gait network is a library of its own, in a folder of the main one."""

    interface: GaitInterface
    firmware: "Firmware"


class Firmware:
    """A loaded library, from which any number of independent blocks and engines can be made."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        body = read_document(folder / MANIFEST, "firmware", FORMAT, _FIX)
        try:
            check_platform(folder, body["platform"])
            self.specs = tuple(_spec(block["spec"]) for block in body["blocks"])
            self._read(body["library"], body["library_sha256"])
            self._weights = body["network"] and self._read(WEIGHTS, body["network"]["weights_sha256"])
            self._wire_sha256, gait = body.get("wire_sha256"), body.get(GAIT)
            self.gait = GaitFirmware(GaitInterface.from_json(gait), Firmware(folder / GAIT)) if gait else None
        except _DAMAGE as error:
            raise InputError(f"{folder / MANIFEST} is damaged ({error!r}); {_FIX}") from None
        try:
            self._library = open_library(folder / body["library"])
        except OSError as error:
            raise InputError(f"{folder}: this system cannot load the library ({error}); {_FIX}") from None

    def _read(self, name: str, expected_sha256: str) -> bytes:
        path = self.folder / name
        content = path.read_bytes() if path.parent == self.folder and path.is_file() else None
        if content is None or hashlib.sha256(content).hexdigest() != expected_sha256:
            raise InputError(f"{path} is missing or does not match its hash; copy it again, or {_FIX}")
        return content

    @overload
    def block(self, spec: specs.Delay) -> DelayBlock: ...
    @overload
    def block(self, spec: specs.Scale) -> ScaleBlock: ...
    @overload
    def block(self, spec: specs.Pid) -> PidBlock: ...
    @overload
    def block(self, spec: specs.PchipSpline | specs.NaturalSpline) -> SplineBlock: ...
    @overload
    def block(self, spec: specs.AnkleCurve) -> AnkleCurveBlock: ...
    @overload
    def block(self, spec: specs.BlockSpec) -> FixedBlock[specs.BlockSpec]: ...
    def block(self, spec: specs.BlockSpec) -> FixedBlock[specs.BlockSpec]:
        """A new instance, with its own state. The library must have been built with this very spec."""
        entry = self._library.exo_find_block(spec.name.encode())
        if not entry or spec not in self.specs:
            built = next((f"holds {other}" for other in self.specs if other.name == spec.name), "has no such block")
            raise InputError(f"{self.folder}: the controller needs {spec}, and the firmware {built}; {_FIX}")
        return _BLOCKS[type(spec)](spec, self._library, entry)

    def running(self, circuit: Circuit, output_count: int) -> RunningCircuit:
        """A circuit of this library's blocks, ready to be stepped."""
        return RunningCircuit(circuit, output_count, self._library)

    @property
    def kernels(self) -> tuple[str, ...]:
        """The network's kernels that this CPU can run, fastest first; none if there is no network."""
        return tuple(usable_kernels(self._library)) if self._weights else ()

    def engine(self, kernel: str | None = None) -> NativeEngine:
        """A new engine with an empty history, on the fastest of `kernels` unless one is named."""
        if not self._weights:
            raise InputError(f"{self.folder} holds no network; {_FIX} and `--model`")
        return NativeEngine(self._library, self._weights, kernel)

    def wire(self, plan: WirePlan, samples: Samples, motors: Sequence[tuple[float, bytearray]]) -> Wire | None:
        """Its decoders and encoders, if it was built with any, and from this very plan."""
        return Wire(self._library, plan, samples, motors) if plan.sha256 == self._wire_sha256 else None

    def check(self) -> None:
        """Run every block on its stored inputs. The outputs must match an integer model's, bit for bit."""
        path = self.folder / VECTORS
        body = read_document(path, "firmware vectors", FORMAT, _FIX)
        for spec in self.specs:
            block = self.block(spec)
            try:
                results = [block.reproduces(**run) for run in body["blocks"][spec.name]]
            except _DAMAGE as error:
                raise InputError(f"{path} is damaged ({error!r}); {_FIX}") from None
            if not results or not all(results):
                raise InputError(f"{path}: block {spec.name} does not give its stored outputs; {_FIX}")
