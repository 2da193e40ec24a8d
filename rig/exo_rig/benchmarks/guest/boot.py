"""Boots the guest and runs a Python script in it, as root and under systemd.

The guest has no network. It sees /usr, exoloop and this Python read-only, and one scratch folder. Two emulated Kvaser
cards share a CAN bus. Its clock counts one nanosecond for each instruction, so a busy host only slows it.
"""

import compileall
import lzma
import os
import pwd
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import exo_runtime
from exo_runtime.errors import InputError

UNPACKED = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "exoloop-test-kernel" / "unpacked"
PACKAGES = ("qemu-system-x86", "systemd", "udev", "iproute2", "kmod", "cpio")
_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "can_raw", "kvaser_pci", "sch_plug")
_PATIENCE_S = 3600

_INIT = """#!/busybox sh
set -e
/busybox mkdir -p /bin /new
/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
mount -t tmpfs -o mode=755 root /new
cp -a /skeleton/. /new
{mounts}
# Nothing starts but what the script asks for.
for folder in /new/usr/lib/systemd/system/*.wants /new/usr/lib/systemd/system-generators; do
    if [ -d "$folder" ]; then mount -t tmpfs none "$folder"; fi
done
exec switch_root /new /usr/lib/systemd/systemd --unit=guest.service --show-status=no
"""
_UNIT = """[Unit]
Wants=systemd-journald.service systemd-udevd.service
After=systemd-journald.service systemd-udevd.service
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate

[Service]
Environment="PYTHONPATH={path}" PYTHONDONTWRITEBYTECODE=1 OPENBLAS_NUM_THREADS=1 HOME=/root
ExecStart={command}
StandardOutput=tty
TTYPath=/dev/console
"""


def _shell(*words: object, cwd: Path | str | None = None, given: bytes = b"") -> bytes:
    command, environment = [*map(str, words)], {**os.environ, "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
    done = subprocess.run(command, env=environment, cwd=cwd, input=given, capture_output=True, check=False)
    if done.returncode:
        problem = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"cannot build the virtual machine: {command[0]} failed ({problem}); try `sudo apt update`")
    return done.stdout


def lacking(packages: Sequence[str] = PACKAGES) -> list[str]:
    """Those of these Debian packages that are not installed."""
    command = ["dpkg-query", "-Wf", "${Package} ${db:Status-Status}\n", *packages]
    listed = subprocess.run(command, capture_output=True, text=True, check=False).stdout.splitlines()
    return [name for name in packages if f"{name} installed" not in listed]


def _fetch() -> None:
    """Unpacks a kernel and busybox into the user's cache, without installing them."""
    if os.uname().machine != "x86_64" or not shutil.which("dpkg-query"):
        raise InputError("the virtual machine runs this computer's programs, so it needs Debian on x86-64")
    if names := lacking():
        raise InputError(f"the virtual machine needs more programs; run: sudo apt install {' '.join(names)}")
    if UNPACKED.is_dir():
        return
    kernel = re.search(r"Depends: (linux-image-\d\S+)", _shell("apt-cache", "depends", "linux-image-amd64").decode())
    if not kernel:
        raise InputError("apt knows no Debian kernel for the virtual machine; run `sudo apt update`")
    UNPACKED.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=UNPACKED.parent) as folder:
        _shell("apt-get", "-qq", "-oAPT::Sandbox::User=root", "download", kernel[1], "busybox-static", cwd=folder)
        for package in Path(folder).glob("*.deb"):
            _shell("dpkg", "-x", package, Path(folder, "part"))
        Path(folder, "part").rename(UNPACKED)


def _python_path() -> list[Path]:
    return [Path(each).resolve() for each in os.environ.get("PYTHONPATH", "").split(":") if each]


def _initramfs(script: Path, scratch: Path, shares: Sequence[Path]) -> Path:
    root = scratch / "initramfs"
    skeleton, user = root / "skeleton", pwd.getpwuid(os.getuid())
    for folder in ("etc/systemd/system", "root", "tmp", "var", "run", "proc", "sys", "dev"):
        (skeleton / folder).mkdir(parents=True)
    (skeleton / "tmp").chmod(0o1777)
    for name in ("bin", "sbin", "lib", "lib64"):
        (skeleton / name).symlink_to(f"usr/{name}")
    users = {"root": (0, 0), user.pw_name: (user.pw_uid, user.pw_gid)}
    command = shlex.join([sys.executable, "-u", str(script), str(scratch)])
    files = {
        "passwd": "".join(f"{name}:x:{uid}:{gid}::/tmp:/bin/sh\n" for name, (uid, gid) in users.items()),
        "group": "".join(f"{name}:x:{gid}:\n" for name, (_, gid) in users.items()),
        "machine-id": "1" * 32 + "\n",
        "systemd/system/guest.service": _UNIT.format(path=":".join(map(str, _python_path())), command=command),
    }
    for name, text in files.items():
        (skeleton / "etc" / name).write_text(text)

    (modules,) = UNPACKED.glob("**/lib/modules/*")
    base = modules.parents[2]
    _shell("depmod", "-b", base, modules.name)
    needed = _shell("modprobe", "-d", base, "-S", modules.name, "-C", os.devnull, "--show-depends", "-a", *_MODULES)
    (root / "modules").mkdir()
    for index, name in enumerate(dict.fromkeys(re.findall(r"insmod (\S+)", needed.decode()))):
        content = Path(name).read_bytes()
        (root / "modules" / f"{index:02}.ko").write_bytes(lzma.decompress(content) if name.endswith(".xz") else content)
    shutil.copy(next(UNPACKED.glob("**/bin/busybox")), root)
    mounts = [
        f"mkdir -p {place}; mount -t 9p -o trans=virtio,msize=512000,cache=loose share{index} {place}"
        for index, place in enumerate(shlex.quote(f"/new{share}") for share in shares)
    ]
    (root / "init").write_text(_INIT.format(mounts="\n".join(mounts)))
    (root / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(root)) for path in root.rglob("*"))
    (scratch / "initrd").write_bytes(_shell("cpio", "--quiet", "-oHnewc", "-R0:0", cwd=root, given=names.encode()))
    return scratch / "initrd"


def run_in_guest(script: Path, scratch: Path, console: IO[bytes] | None) -> None:
    """The script is given `scratch`, in which it leaves its results. With no `console`, its output is shown."""
    _fetch()
    script, packages = script.resolve(), [Path(exo_runtime.__file__).parent, Path(__file__).parents[2]]
    for package in packages:  # the guest would take minutes over this
        compileall.compile_dir(package, quiet=2)
    wanted = {
        Path("/usr"),
        script.parent,
        Path(sys.prefix),
        Path(sys.base_prefix),
        *filter(Path.exists, _python_path()),
    }
    wanted |= {package.parents[1] for package in packages}  # a checkout has the other packages beside them
    shares = [*sorted(path for path in wanted if not wanted & set(path.parents)), scratch]
    command = ["qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-m", "2048", "-icount", "shift=0,sleep=off"]
    command += ["-nic", "none", "-display", "none", "-monitor", "none", "-serial", "stdio", "-no-reboot"]
    command += ["-object", "can-bus,id=bus", *["-device", "kvaser_pci,canbus=bus"] * 2]
    for index, share in enumerate(shares):
        access = "" if share == scratch else ",readonly=on"
        folder = str(share).replace(",", ",,")
        command += [
            "-virtfs",
            f"local,path={folder},mount_tag=share{index},security_model=none,multidevs=remap{access}",
        ]
    command += [
        "-kernel",
        str(next(UNPACKED.glob("boot/vmlinuz-*"))),
        "-initrd",
        str(_initramfs(script, scratch, shares)),
    ]
    command += ["-append", "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off cryptomgr.notests"]
    subprocess.run(command, stdin=subprocess.DEVNULL, stdout=console, timeout=_PATIENCE_S, check=True)
