"""Who may use the page: its token, and the names and origins that it answers to."""

import contextlib
import hmac
import ipaddress
import os
import re
import secrets
import socket
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from exo_runtime.beside.live.http import Refusal
from exo_runtime.contracts.text import read_text
from exo_runtime.errors import InputError

TOKEN_VARIABLE = "EXOLOOP_LIVE_TOKEN"


class Token(NamedTuple):
    token: str
    kept_in: str  # empty if it was made for this run alone


def find_token(file: Path | None) -> Token:
    """Never from the command line, where other users could see it."""
    if file:
        if not file.exists():
            _make_token_file(file)
        found = Token(read_text(file, 2**20).strip(), str(file))
    elif TOKEN_VARIABLE in os.environ:
        found = Token(os.environ[TOKEN_VARIABLE].strip(), TOKEN_VARIABLE)
    else:
        found = Token(_new_token(), "")
    if not re.fullmatch(r"[!-~]{16,256}", found.token):
        raise InputError(
            f"{found.kept_in} must hold only the live view's secret token, which is 16 to 256 ASCII characters, with "
            "no spaces"
        )
    return found


def _new_token() -> str:
    return secrets.token_hex(16)


def _make_token_file(file: Path) -> None:
    """Whole or not at all, and never readable by another user."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=file.parent, delete=False) as part:
            print(_new_token(), file=part, flush=True)
            os.fsync(part.fileno())
        Path(part.name).replace(file)
    except OSError as error:
        raise InputError(
            f"cannot create {file}, the file for the live view's secret token ({error.strerror}); give another path "
            "with --live-token-file"
        ) from None


class Access:
    def __init__(self, token: str, names: Sequence[str]) -> None:
        self._authorisation = f"Bearer {token}".encode()
        machine = socket.gethostname()
        self._names = {name.lower() for name in ("localhost", machine, f"{machine.partition('.')[0]}.local", *names)}

    def check_origin(self, headers: Mapping[str, str]) -> None:
        """Another site can point a name of its own at this machine, but it cannot own an address."""
        host = headers.get("host", "").lower()
        name = re.sub(r":\d+$", "", host).removesuffix(".")  # any port, since a tunnel may change it
        if name not in self._names and not _is_address(name):
            raise Refusal(403, "this host name is not allowed; use the device's IP address, or add --live-name NAME")
        if "origin" in headers and headers["origin"].lower() not in (f"http://{host}", f"https://{host}"):
            raise Refusal(403, "requests from other websites are refused")

    def check_token(self, headers: Mapping[str, str]) -> None:
        if not hmac.compare_digest(headers.get("authorization", "").encode(), self._authorisation):
            raise Refusal(401, "the token is missing or wrong; `exoloop tell link` on the device prints the link")


def _is_address(name: str) -> bool:
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(name.strip("[]"))
        return True
    return False
