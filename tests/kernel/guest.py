"""Runs as root inside the guest of boot.py. exoloop is on can0, and the virtual motors are on can1."""

import contextlib
import io
import json
import os
import re
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.simulation import RunApart
from exo_runtime.cli import main

SCRATCH = Path(sys.argv[1])
BUNDLE, RELEASE = SCRATCH / "bundle", SCRATCH / "device" / "current"
JOINTS = ("shaft", "leg", "arm")  # mit, robstride and servo
TARGET_S, ZERO_NM = 0.25, 0.05


def shell(command):
    return subprocess.run(command, shell=True, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def exoloop(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main([*map(str, words), "--json"])
    return json.loads(out.getvalue())


def check(passed, what):
    print(f"{'ok  ' if passed else 'FAIL'}  {what}")
    if not passed:
        raise SystemExit(1)


def wait_for(condition, what, patience_s=30):
    deadline_s = time.monotonic() + patience_s
    while not (passed := condition()) and time.monotonic() < deadline_s:
        time.sleep(0.2)
    check(passed, what)


def state(unit, what="ActiveState"):
    return shell(f"systemctl show -p {what} --value {unit}")


def torque_lasts_s(motors, since_s, joints=JOINTS):
    """How long after `since_s` any of the joints still had torque, or infinity if one has it now."""
    trace = motors.trace()
    giving = np.abs([trace[f"{joint}_produced_nm"] for joint in joints]).max(axis=0) > ZERO_NM
    return np.inf if giving[-1] else trace["time_s"][giving].max(initial=since_s) - since_s


def under_torque(motors):
    """Waits for a moment at which the hand has bent the spring, and returns it."""

    def least_nm():
        trace = motors.trace()
        return min(abs(trace[f"{joint}_produced_nm"][-1]) for joint in JOINTS)

    wait_for(lambda: least_nm() > 1.0, "armed, every motor gives torque", 5)
    return time.monotonic()


def arm(run, motors):
    run.say("arm")
    run.expect("torque on")
    return under_torque(motors)


def doctor():
    finding, sensors = exoloop("doctor", BUNDLE)["findings"]
    check(finding["code"] == "link_down", "doctor sees that can0 is down")
    check(sensors["skipped"], "and says that it skipped the sensors")
    shell(re.search("`sudo (.*)`", finding["message"])[1])
    found = exoloop("doctor", BUNDLE)
    protocols = [motor["protocol"] for motor in found["buses"]["main"]["motors"]]
    failed = [finding["message"] for finding in found["findings"] if not finding["ok"]]
    check(found["passed"] and len(protocols) == 3, f"after its own command, it finds {protocols} {' '.join(failed)}")


def dropped_link_and_kill(motors):
    with RunApart(BUNDLE, "--log=/tmp/run.mcap") as run:
        began_s = arm(run, motors)
        shell("ip link set can0 down")
        run.expect("FAULT bus_error")
        time.sleep(0.4)
        took_s = torque_lasts_s(motors, began_s, ["leg"])
        check(took_s <= TARGET_S, f"with the link down, the RobStride's own time-out ends its torque in {took_s:.3f} s")
        check(torque_lasts_s(motors, began_s, ["shaft"]) == np.inf, "the AK, which has none, holds its torque")
        began_s = time.monotonic()
        shell("ip link set can0 up")
        time.sleep(0.6)
        took_s = torque_lasts_s(motors, began_s)
        check(took_s <= TARGET_S, f"once the link is up, all are released in {took_s:.3f} s, and stay so")

        began_s = arm(run, motors)
        os.killpg(run.process.pid, signal.SIGKILL)
        run.expect("the motors were released")
        took_s = torque_lasts_s(motors, began_s)
        check(took_s <= TARGET_S, f"after SIGKILL, the watchdog releases them in {took_s:.3f} s")


def stuck_queue(motors):
    """The `plug` discipline holds ten frames back, as the kernel does while no node acknowledges."""
    with RunApart(BUNDLE, "--log=/tmp/run.mcap") as run:
        arm(run, motors)
        shell("tc qdisc replace dev can0 root plug limit 160")
        run.expect("FAULT")
        run.say("quit")
        result = run.result()
    check((run.process.returncode, set(result["unreleased"])) == (1, set(JOINTS)), "a run with a stuck queue exits 1")
    check(torque_lasts_s(motors, 0.0, ["arm"]) == np.inf, "the servo holds its torque meanwhile")
    began_s = time.monotonic()
    shell("tc qdisc change dev can0 root plug release_indefinite")
    time.sleep(0.3)
    check(torque_lasts_s(motors, began_s) <= 0.1, "the frames that it left in the queue end in no torque")
    shell("tc qdisc del dev can0 root; ip link set can0 down")


def flashed_units(motors):
    def tell(*words):
        return exoloop("tell", *words, "--pid", state("exoloop", "MainPID"))

    # The agent's own module, loaded as `flash` sends it: without the package around it, which is slow to import.
    remote = Path(__file__).parents[2] / "export" / "exo_export" / "flash" / "remote"
    for name in ("wire", "store", "systemd"):
        module = sys.modules[f"exo_export.flash.remote.{name}"] = type(sys)(name)
        vars(module).update(runpy.run_path(remote / f"{name}.py"))
    units = json.loads((RELEASE / "release.json").read_text())["units"]
    service = module.Service(RELEASE.parent, RELEASE.resolve(), units, None, True)
    check(service.install(start=True) == "running", f"the flashed units install and start {service.problem}")
    check(torque_lasts_s(motors, time.monotonic() - 0.5) == 0, "the service starts disarmed")
    check(state("exoloop", "StartLimitIntervalUSec") == "0", "it never gives up starting")

    card = Path("/sys/class/net/can0/device").resolve()
    driver = (card / "driver").resolve()
    (driver / "unbind").write_text(card.name)
    wait_for(lambda: state("exoloop-can") == "inactive", "the CAN unit stops when its card goes")
    (driver / "bind").write_text(card.name)
    wait_for(lambda: state("exoloop-can") == "active", "and starts when it returns")
    time.sleep(0.5)
    tell("arm")
    began_s, first = under_torque(motors), state("exoloop", "MainPID")
    shell("systemctl kill --signal=KILL exoloop")
    wait_for(lambda: torque_lasts_s(motors, began_s) < np.inf, "with its watchdog killed too, the unit releases them")
    print(f"      which took {torque_lasts_s(motors, began_s):.2f} s")
    wait_for(lambda: state("exoloop", "MainPID") not in (first, "0"), "and starts the run again")


print(f"Linux {os.uname().release}, {shell('systemctl --version').splitlines()[0]}")
shell("ip link set lo up; ip link set can1 up type can bitrate 1000000; udevadm trigger -s net -c add")
try:
    with VirtualExoskeleton((SCRATCH / "device.toml").read_text(), Scene(link="socketcan:can1")) as virtual:
        doctor()
        dropped_link_and_kill(virtual)
        stuck_queue(virtual)
        flashed_units(virtual)
except BaseException:
    print(shell("journalctl -o cat -n 40 --no-pager; ip -details -statistics link show type can"))
    raise
(SCRATCH / "passed").touch()
