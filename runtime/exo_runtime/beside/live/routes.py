"""What the live view answers, to the page and to `exoloop tell`."""

import base64
import hashlib
import time
from functools import cache
from importlib import resources
from urllib.parse import parse_qsl

from exo_runtime.beside.live.access import Access
from exo_runtime.beside.live.http import Refusal, Request, Response
from exo_runtime.beside.live.mirror import Mirror
from exo_runtime.beside.live.relay import Relay
from exo_runtime.loop.presence import HOLDING, WATCHING

_SCRIPTS = ("elements.js", "charts.js", "panels.js", "controls.js", "hold.js", "main.js")


def _allow(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


@cache
def page() -> Response:
    """One document with no data in it. Its policy lets nothing else run, load or frame it."""
    folder = resources.files("exo_runtime.beside.live") / "page"
    html, style, *scripts = ((folder / name).read_text("utf-8") for name in ("index.html", "style.css", *_SCRIPTS))
    script = "\n".join(scripts)
    html = html.replace("<style>", f"<style>{style}").replace(
        '<script type="module">', f'<script type="module">{script}'
    )
    policy = (
        f"default-src 'none'; script-src {_allow(script)}; style-src {_allow(style)}; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    return Response(html.encode(), {"Content-Type": "text/html; charset=utf-8", "Content-Security-Policy": policy})


class Routes:
    def __init__(self, mirror: Mirror, relay: Relay) -> None:
        self._mirror, self._relay = mirror, relay

    async def for_browser(self, access: Access, request: Request) -> Response:
        access.check_origin(request.headers)
        if (request.method, request.target.partition("?")[0]) == ("GET", "/"):
            return page()  # the token is in the link's fragment, which a browser does not send
        access.check_token(request.headers)
        if (request.method, request.target) == ("POST", "/hold"):
            self._relay.sign(HOLDING)
            return Response.of({})
        self._relay.sign(WATCHING)
        return await self._answer(request, request.peer)

    async def for_terminal(self, link: str, request: Request) -> Response:
        """The socket's permissions stand for the token."""
        self._relay.in_use = True
        if request.target != "/link":
            return await self._answer(request, "exoloop tell")
        if not link:
            raise Refusal(404, "this run serves no page; start it with --live")
        return Response.of({"link": link})

    async def _answer(self, request: Request, sender: str) -> Response:
        path, _, query = request.target.partition("?")
        match request.method, path:
            case "GET", "/layout":
                return Response.of(self._mirror.layout)
            case "GET", "/state":
                return self._state(dict(parse_qsl(query)))
            case "POST", "/order":
                await self._relay.give(request.body, sender)
                return self._state({})
        raise Refusal(404, "there is only GET /layout, GET /state, POST /order and POST /hold")

    def _state(self, query: dict[str, str]) -> Response:
        try:
            after_s, events_seen = float(query.get("after_s", "inf")), int(query.get("events", "0"))
        except ValueError:
            raise Refusal(400, "after_s and events must be numbers") from None
        return Response.of(self._mirror.snapshot(time.monotonic(), after_s, events_seen))
