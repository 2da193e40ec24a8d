"""What Linux knows of a SocketCAN interface."""

import json
import subprocess
from pathlib import Path
from typing import Any

from exo_runtime.links.bus import Bus
from exo_runtime.links.transmit_queue import QUEUE_FRAMES

MAX_QUEUE_FRAMES = 64


def bring_up(bus: Bus) -> str:
    """The shell command. It leaves out restart-ms, since a driver that refuses that, as gs_usb does, stays down."""
    return f"sudo ip link set {bus.channel} up type can bitrate {bus.bitrate}"


def long_queue(bus: Bus, sysfs: Path = Path("/sys/class/net")) -> str:
    """A complaint if the transmit queue could store old torques during an outage, to deliver them after it."""
    interface = sysfs / bus.channel
    if bus.interface != "socketcan" or not (interface / "device").exists():  # vcan has no device and no queue
        return ""
    frames = int((interface / "tx_queue_len").read_text())
    if frames <= MAX_QUEUE_FRAMES:
        return ""
    fix = f"sudo ip link set {bus.channel} txqueuelen {QUEUE_FRAMES}"
    return f"{bus.channel} queues {frames} frames, which would deliver old torques after an outage; run `{fix}`"


def link_details(bus: Bus) -> dict[str, Any]:
    """The controller's state, bit rate and error counters, as far as `ip` tells them."""
    if bus.interface != "socketcan":
        return {}
    command = ["ip", "-json", "-details", "-statistics", "link", "show", "dev", bus.channel]
    try:
        return read_details(subprocess.run(command, capture_output=True, timeout=2, check=True).stdout)
    except (OSError, subprocess.SubprocessError, ValueError):
        return {}


def read_details(ip_json: bytes) -> dict[str, Any]:
    (link,) = json.loads(ip_json)
    data = link.get("linkinfo", {}).get("info_data", {})
    details = {
        "up": "UP" in link.get("flags", ()),
        "state": data.get("state"),
        "bitrate": data.get("bittiming", {}).get("bitrate"),
        "restart_ms": data.get("restart_ms"),
        "error_counters": data.get("berr_counter"),
        "events": link.get("linkinfo", {}).get("info_xstats"),
    }
    return {key: value for key, value in details.items() if value is not None}
