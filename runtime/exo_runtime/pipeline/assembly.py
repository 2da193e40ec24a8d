"""The one place where a bundle becomes a pipeline. Its generated code and its networks are checked on the way."""

from exo_runtime.contracts.bundle_layout import FEATURES, FIRMWARE, GAIT, MOMENTS, STREAM_FILE
from exo_runtime.contracts.network import Engine
from exo_runtime.device.bundle import Bundle
from exo_runtime.device.device import Device
from exo_runtime.engines.estimator import Estimator, LocalEstimator
from exo_runtime.engines.gait import LocalGaitEstimator
from exo_runtime.errors import InputError
from exo_runtime.firmware import Firmware
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.hardware.plan import use_generated_codecs
from exo_runtime.pipeline.pipeline import Pipeline

ANY_MASS_KG = 70.0  # for a pipeline that is only tried
ENGINES = ("native", "onnx")


class Assembly:
    def __init__(self, bundle: Bundle, engine: str = "native", estimator: Estimator | None = None) -> None:
        """An `estimator` takes the place of the bundle's joint-moment network."""
        self._device = bundle.device
        self.firmware = Firmware(bundle.folder / FIRMWARE)
        self.firmware.check()
        self.estimator = estimator or local_estimator(bundle, self.firmware, engine)
        self._gait = gait_estimator(bundle, self.firmware, engine)

    def use_codecs(self, hardware: Hardware[Device]) -> bool:
        """Call before its links are made. Returns whether the bundle has generated codecs for it."""
        return use_generated_codecs(hardware, self.firmware)

    def pipeline(self, mass_kg: float | None, hardware: Hardware[Device] | None = None) -> Pipeline:
        """They share the networks, so only one may be stepped. Others can show whether a command is allowed."""
        return Pipeline(hardware or Hardware(self._device), self.firmware, self.estimator, mass_kg, self._gait)


def engine_name(bundle: Bundle, asked: str) -> str:
    """A feature model has no generated C. Its graph computes the features too, so the same engine serves it."""
    return "onnx" if bundle.manifest["models"].get(MOMENTS, {}).get("type") == FEATURES else asked


def local_estimator(bundle: Bundle, firmware: Firmware, name: str = "native") -> LocalEstimator | None:
    """None for a bundle with no joint-moment model."""
    if bundle.model is None:
        return None
    return LocalEstimator(_checked_engine(bundle, MOMENTS, firmware, engine_name(bundle, name)), bundle.model)


def gait_estimator(bundle: Bundle, firmware: Firmware, name: str = "native") -> LocalGaitEstimator | None:
    """None for a bundle with no gait model. It is small, so it runs here even if a server runs the other network."""
    if firmware.gait is None:
        return None
    return LocalGaitEstimator(_checked_engine(bundle, GAIT, firmware.gait.firmware, name), firmware.gait.interface)


def _checked_engine(bundle: Bundle, slot: str, firmware: Firmware, name: str) -> Engine:
    engine: Engine
    if name == "onnx":
        try:
            from exo_runtime.engines.onnx import OnnxEngine
        except ModuleNotFoundError:
            fix = "in the exoloop checkout, run: pip install '.[onnx]'"
            raise InputError(f"{bundle.folder} is to run under ONNX Runtime, which is missing; {fix}") from None
        engine = OnnxEngine(bundle.folder / slot / STREAM_FILE)
    else:
        engine = firmware.engine()
    error, unit = bundle.vectors_error(engine, slot), " Nm/kg" if slot == MOMENTS else ""
    if not error <= bundle.tolerance(slot):
        raise InputError(
            f"{bundle.folder}: run by the {name} engine, the network's outputs differ by {error:.2g}{unit} from the "
            "test outputs stored in the bundle; run `exoloop export` again"
        )
    return engine
