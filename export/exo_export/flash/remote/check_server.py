"""The model server's self-test: `python3 check_server.py BUNDLE` runs its graph on the bundle's vectors."""

import json
import runpy
import sys
from pathlib import Path
from typing import Any


def check(bundle: Path) -> Any:
    import numpy as np

    program = runpy.run_path(str(bundle / "moments" / "serve.py"))
    stored = dict(np.load(bundle / "moments" / "vectors.npz"))
    with program["Server"](bundle, b"", "127.0.0.1", 0) as server:
        stream, expected = program["Stream"](server.session), stored["outputs"]
        outputs = b"".join(stream.step(sample.astype(np.float32).tobytes()) for sample in stored["inputs"])
        provider = server.session.get_providers()[0]
    error_nm_kg = float(np.abs(np.frombuffer(outputs, np.float32).reshape(expected.shape) - expected).max())
    if not error_nm_kg <= json.loads((bundle / "bundle.json").read_text("utf-8"))["tolerance_nm_kg"]:
        return {"passed": False, "error": f"{provider} is {error_nm_kg:.2g} Nm/kg off the bundle's test outputs"}
    return {"passed": True, "provider": provider, "error_nm_kg": error_nm_kg}


if __name__ == "__main__":
    try:
        result = check(Path(sys.argv[1]))
    except ImportError as missing:
        fix = "install numpy and onnxruntime there, or name another --python"
        result = {"passed": False, "error": f"{sys.executable} cannot import {missing.name}; {fix}"}
    print(json.dumps(result))
