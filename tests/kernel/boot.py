"""`make test-kernel`: runs guest.py on Debian's kernel and systemd in QEMU, and then the benchmark that uses them."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from exo_export import export_bundle
from exo_rig.benchmarks.guest import boot
from exo_rig.benchmarks.instructions import instructions_per_tick
from exo_runtime.cli import main as exoloop
from exo_runtime.contracts.model import save_model
from exo_runtime.device.files import preset_text
from tests.export.deploy.far_end import serve_ssh
from tests.networks import random_model

PACKAGES = [*boot.PACKAGES, "gcc", "libc6-dev", "openssh-server", "openssh-client"]
MORE_JOINTS = {"leg": ("robstride", "RS02", 2), "arm": ("servo", "AK80-9", 3)}


def apt(*words):
    command = [*["sudo"] * bool(os.geteuid()), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-y", *words]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)


def flash(scratch):
    """A spring on three makes of motor, flashed over SSH into the folder that the guest shares."""
    text = preset_text("spring").replace("ramp_s = 1.0", "ramp_s = 0.1")
    for name, (protocol, model, number) in MORE_JOINTS.items():
        text += f"\n[joints.{name}]\nlimit_nm = 3.0\nangle_range_rad = [-12.0, 12.0]\n"
        text += f'motor = {{ protocol = "{protocol}", model = "{model}", id = {number} }}\n'
    (scratch / "device.toml").write_text(text)
    export_bundle(scratch / "device.toml", [], scratch / "bundle")
    (scratch / "sshd").mkdir()
    with serve_ssh(scratch / "sshd") as config:
        site = ["--host=pi", f"--ssh-config={config}", f"--root={scratch / 'device'}", f"--python={sys.executable}"]
        if exoloop(["flash", str(scratch / "bundle"), *site, "--no-service"]):
            sys.exit("flashing failed")
    # The guest would take minutes over this.
    unpacked = [path for name in ("exo_runtime", "can", "mcap") for path in scratch.rglob(f"lib/{name}")]
    for folder in unpacked:
        compileall.compile_dir(folder, quiet=2)


def count_instructions(scratch):
    """An armed run of four motors, whose frames go through the generated codecs."""
    save_model(random_model(), scratch / "model")
    counted = instructions_per_tick(export_bundle("hip-knee", [scratch / "model"], scratch / "bundle").bundle, 2.0)
    print(f"ok    an armed hip-knee tick with a small network takes {counted['median']:,} instructions")


def main():
    if (lacking := boot.lacking(PACKAGES)) or not boot.UNPACKED.is_dir():
        apt("update")
    if lacking:
        apt("install", "--no-install-recommends", *lacking)
    with tempfile.TemporaryDirectory(prefix="exoloop-kernel-") as folder:
        scratch = Path(folder).resolve()
        flash(scratch)
        boot.run_in_guest(Path(__file__).with_name("guest.py"), scratch, console=None)
        if not (scratch / "passed").exists():
            sys.exit("FAILED: the guest did not pass every check")
    with tempfile.TemporaryDirectory(prefix="exoloop-kernel-") as folder:
        count_instructions(Path(folder))
    print("passed")


if __name__ == "__main__":
    main()
