"""The live view's own process. One thread follows the loop, and another serves browsers and terminals."""

import asyncio
import contextlib
import socket
import threading
import time
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from exo_runtime.beside.live import sockets
from exo_runtime.beside.live.access import Access
from exo_runtime.beside.live.http import HttpServer
from exo_runtime.beside.live.mirror import Mirror
from exo_runtime.beside.live.relay import Relay
from exo_runtime.beside.live.routes import Routes
from exo_runtime.command import progress
from exo_runtime.errors import InputError
from exo_runtime.loop.presence import SERVING
from exo_runtime.processes.helper import LoopLink

_SIGN_S = 0.1
_LINGER_S = 0.3  # for open pages to learn that the run has ended, and is not merely out of reach


class _Site:
    """The page's address, taken before the run may start."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        host, port = settings["address"]
        try:
            self.listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            problem = str(error.strerror).partition(" (")[0]
            raise InputError(
                f"cannot serve the live view at {host}:{port}: {problem}; give another port or address with --live"
            ) from None
        self.access = Access(settings["token"], [host, *settings["names"]])
        name = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        address = f"http://{name}:{self.listener.getsockname()[1]}/"
        self.link = f"{address}#token={quote(settings['token'], safe='')}"
        # A token that outlives the run must stay out of a service's journal.
        kept_in = settings["kept_in"]
        self.shown = f"{address} with the token in {kept_in}; `tell link` prints both" if kept_in else self.link


async def _keep_signing(relay: Relay) -> None:
    """From the thread that would take a stop, so that the loop learns if that can no longer be done."""
    while True:
        relay.sign(SERVING)
        await asyncio.sleep(_SIGN_S)


async def _serve(routes: Routes, relay: Relay, terminal: socket.socket, site: _Site | None) -> None:
    servers = [
        _keep_signing(relay),
        HttpServer(partial(routes.for_terminal, site.link if site else "")).serve(terminal),
    ]
    if site:
        servers.append(HttpServer(partial(routes.for_browser, site.access)).serve(site.listener))
    await asyncio.gather(*servers)


def _follow(stream: Iterable[NDArray[np.float64] | dict[str, Any]], mirror: Mirror, relay: Relay) -> None:
    for item in stream:
        if isinstance(item, dict):
            mirror.add_event(item)
            relay.hear(item)
        else:
            mirror.add_tick(item)
            relay.answer()
    relay.close()


def main(channel: socket.socket) -> None:
    link = LoopLink(channel)
    with contextlib.ExitStack() as stack:
        try:
            site = _Site(link.settings["page"]) if link.settings["page"] else None
            terminal = stack.enter_context(sockets.listen(link.settings["pid"]))
        except InputError as error:
            link.refuse(str(error))
            return
        except OSError as error:
            link.refuse(f"{sockets.socket_folder()}: {error.strerror}; name another in {sockets.FOLDER_VARIABLE}")
            return
        stream = link.join()
        mirror = Mirror(link.header, link.signals, link.settings["personalising"])
        relay = Relay(link.command, mirror)
        serving = _serve(Routes(mirror, relay), relay, terminal, site)
        threading.Thread(target=asyncio.run, args=[serving], daemon=True).start()
        if site:
            with contextlib.suppress(OSError):  # the terminal may be gone
                progress(f"live view: {site.shown}")
        _follow(stream, mirror, relay)
        time.sleep(_LINGER_S if site or relay.in_use else 0)
