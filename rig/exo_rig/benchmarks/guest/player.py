"""Runs inside the guest: exoloop is on can0, and this answers each of its ticks on can1 with recorded traffic."""

import json
import socket
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

_FRAME_BYTES = 16
_LINKS = "ip link set lo up; for c in can0 can1; do ip link set $c up type can bitrate 1000000; done"


def _play(traffic: dict[str, Any], bus: socket.socket) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as datagrams:
        for messages in traffic["ticks"][1:]:
            for _ in range(traffic["motors"]):
                bus.recv(_FRAME_BYTES)
            for port, digits in messages:
                if port:
                    datagrams.sendto(bytes.fromhex(digits), ("127.0.0.1", port))
                else:
                    bus.send(bytes.fromhex(digits))


def main(scratch: Path) -> None:
    traffic = json.loads((scratch / "traffic.json").read_text())
    subprocess.run(f"{_LINKS}; ip link set can1 txqueuelen 100", shell=True, check=True)
    command = [sys.executable, "-m", "exo_runtime", "run", str(scratch / "bundle"), "--arm", "--json", "--log=/tmp/log"]
    command += [f"--pose={scratch / 'pose.json'}", f"--mass={traffic['mass_kg']}", f"--seconds={traffic['seconds']}"]
    with socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW) as bus:
        bus.bind(("can1",))
        threading.Thread(target=_play, args=(traffic, bus), daemon=True).start()
        done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    (scratch / "result.json").write_bytes(done.stdout)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
