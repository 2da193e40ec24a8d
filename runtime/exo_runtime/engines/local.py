"""A bundle's network in this process, checked against its stored vectors."""

from exo_runtime.contracts.bundle import STREAM_GRAPH, Bundle
from exo_runtime.contracts.network import Engine
from exo_runtime.engines.estimator import LocalEstimator
from exo_runtime.errors import InputError
from exo_runtime.firmware import Firmware

ENGINES = ("native", "onnx")


def local_estimator(bundle: Bundle, firmware: Firmware, name: str = "native") -> LocalEstimator | None:
    """None for a bundle with no network."""
    if bundle.model is None:
        return None
    engine: Engine
    if name == "onnx":
        from exo_runtime.engines.onnx import OnnxEngine

        engine = OnnxEngine(bundle.folder / STREAM_GRAPH)
    else:
        engine = firmware.engine()
    error_nm_kg = bundle.vectors_error_nm_kg(engine)
    if not error_nm_kg <= bundle.manifest["tolerance_nm_kg"]:
        raise InputError(f"{bundle.folder}: the {name} engine is {error_nm_kg:.2g} Nm/kg off its vectors; export again")
    return LocalEstimator(engine, bundle.model)
