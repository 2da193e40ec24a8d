"""Everything that runs on the device, and the contracts that the other packages share.

`beside` holds the helper processes, and `readers` holds what only reads files. `commands` and `diagnosis` are the
command line. The rest runs in the control process, but for `personalisation`'s searches and `effort`'s models.

The names here, and those of its `firmware`, `effort` and `personalisation` sub-packages, are the public API.
"""

import os
from typing import TYPE_CHECKING

from exo_runtime.contracts.public import on_first_use

if TYPE_CHECKING:
    from exo_runtime.contracts.model import Model as Model
    from exo_runtime.contracts.model import load_model as load_model
    from exo_runtime.contracts.samples import Feed as Feed
    from exo_runtime.contracts.samples import FeedSpec as FeedSpec
    from exo_runtime.contracts.settings import setting as setting
    from exo_runtime.contracts.wiring import SerialRoute as SerialRoute
    from exo_runtime.contracts.wiring import UdpRoute as UdpRoute
    from exo_runtime.contracts.wiring import Wiring as Wiring
    from exo_runtime.controllers.controller import Context as Context
    from exo_runtime.controllers.controller import Controller as Controller
    from exo_runtime.controllers.controller import ControllerSettings as ControllerSettings
    from exo_runtime.device.bundle import Bundle as Bundle
    from exo_runtime.device.bundle import load_bundle as load_bundle
    from exo_runtime.device.files import load_device as load_device
    from exo_runtime.errors import CheckError as CheckError
    from exo_runtime.errors import InputError as InputError
    from exo_runtime.loop.options import RunOptions as RunOptions
    from exo_runtime.loop.options import RunSummary as RunSummary
    from exo_runtime.loop.run import run_bundle as run_bundle
    from exo_runtime.motors.probe import MotorSeen as MotorSeen
    from exo_runtime.motors.probe import Probe as Probe
    from exo_runtime.motors.protocols import MotorProtocol as MotorProtocol
    from exo_runtime.motors.protocols import Reading as Reading
    from exo_runtime.motors.setup import Register as Register
    from exo_runtime.motors.setup import SetUp as SetUp
    from exo_runtime.motors.spec import MotorModel as MotorModel
    from exo_runtime.motors.spec import MotorSpec as MotorSpec
    from exo_runtime.readers.log import Log as Log
    from exo_runtime.readers.log import read_log as read_log
    from exo_runtime.sensors.sensor import Sensor as Sensor

__version__ = "0.1.0"

# ONNX Runtime reports its use to its maker unless this is set before it is loaded. Every package imports this one.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

_MODULES = {
    "Bundle": "device.bundle",
    "CheckError": "errors",
    "Context": "controllers.controller",
    "Controller": "controllers.controller",
    "ControllerSettings": "controllers.controller",
    "Feed": "contracts.samples",
    "FeedSpec": "contracts.samples",
    "InputError": "errors",
    "Log": "readers.log",
    "Model": "contracts.model",
    "MotorProtocol": "motors.protocols",
    "Reading": "motors.protocols",
    "MotorModel": "motors.spec",
    "MotorSpec": "motors.spec",
    "Probe": "motors.probe",
    "MotorSeen": "motors.probe",
    "Register": "motors.setup",
    "SetUp": "motors.setup",
    "RunOptions": "loop.options",
    "RunSummary": "loop.options",
    "Sensor": "sensors.sensor",
    "SerialRoute": "contracts.wiring",
    "UdpRoute": "contracts.wiring",
    "Wiring": "contracts.wiring",
    "load_bundle": "device.bundle",
    "load_device": "device.files",
    "load_model": "contracts.model",
    "read_log": "readers.log",
    "run_bundle": "loop.run",
    "setting": "contracts.settings",
}
__getattr__ = on_first_use(__name__, _MODULES)
