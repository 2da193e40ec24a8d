"""As much HTTP as the live view needs, with a bound on everything: one small request on each connection.

The standard library's server gives each connection a thread without limit, so idle ones could shut out a stop.
"""

import asyncio
import contextlib
import json
import re
import socket
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple

MOST_CONNECTIONS = 64
MOST_HEAD_BYTES = 16_384  # browsers add the cookies of all else that runs on the same host
MOST_BODY_BYTES = 2048
_LONGEST_CONNECTION_S = 5.0
_ALWAYS = {
    "Cache-Control": "no-store",
    "Connection": "close",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Refusal(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Request(NamedTuple):
    method: str
    target: str
    headers: Mapping[str, str]  # by lower-case name
    body: bytes
    peer: str


class Response(NamedTuple):
    body: bytes
    headers: Mapping[str, str]
    status: int = 200

    @classmethod
    def of(cls, body: object, status: int = 200) -> "Response":
        return cls(json.dumps(body, separators=(",", ":")).encode(), {"Content-Type": "application/json"}, status)

    def encode(self) -> bytes:
        headers = {**_ALWAYS, **self.headers, "Content-Length": len(self.body)}
        lines = [
            f"HTTP/1.1 {self.status} {HTTPStatus(self.status).phrase}",
            *map("{0[0]}: {0[1]}".format, headers.items()),
        ]
        return "\r\n".join([*lines, "", ""]).encode() + self.body


async def _read_request(reader: asyncio.StreamReader, peer: str) -> Request:
    try:
        first, *lines = (await reader.readuntil(b"\r\n\r\n"))[:-4].decode("latin-1").split("\r\n")
    except asyncio.LimitOverrunError:
        raise Refusal(431, f"the headers are over {MOST_HEAD_BYTES} bytes") from None
    start = re.fullmatch(r"([A-Z]+) (/\S*) HTTP/1\.[01]", first)
    headers = {name.lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    length = headers.get("content-length", "0")
    if not (start and len(headers) == len(lines) and re.fullmatch(r"[0-9]{1,18}", length)):
        raise Refusal(400, "this is not a plain HTTP request")
    if "transfer-encoding" in headers:
        raise Refusal(411, "give a Content-Length")
    if int(length) > MOST_BODY_BYTES:
        raise Refusal(413, f"the request is over {MOST_BODY_BYTES} bytes")
    return Request(start[1], start[2], headers, await reader.readexactly(int(length)), peer)


class HttpServer:
    def __init__(self, answer: Callable[[Request], Awaitable[Response]]) -> None:
        self._answer = answer
        self._peers: dict[asyncio.StreamWriter, str] = {}  # oldest first

    async def serve(self, listener: socket.socket) -> None:
        server = await asyncio.start_server(self._converse, sock=listener, limit=MOST_HEAD_BYTES)
        await server.serve_forever()

    def _admit(self, writer: asyncio.StreamWriter, peer: str) -> None:
        """A newcomer may be bringing a stop, so it is the greediest peer's oldest connection that makes way."""
        if len(self._peers) >= MOST_CONNECTIONS:
            ((greediest, _),) = Counter(self._peers.values()).most_common(1)
            oldest = next(other for other, its_peer in self._peers.items() if its_peer == greediest)
            del self._peers[oldest]
            oldest.transport.abort()
        self._peers[writer] = peer

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        address = writer.get_extra_info("peername")
        peer = address[0] if address else ""
        self._admit(writer, peer)
        try:
            with contextlib.suppress(OSError, EOFError):  # too slow, or gone
                async with asyncio.timeout(_LONGEST_CONNECTION_S):
                    writer.write((await self._respond(reader, peer)).encode())
                    writer.close()
                    await writer.wait_closed()
        finally:
            self._peers.pop(writer, None)
            writer.transport.abort()

    async def _respond(self, reader: asyncio.StreamReader, peer: str) -> Response:
        try:
            return await self._answer(await _read_request(reader, peer))
        except Refusal as refusal:
            return Response.of({"error": str(refusal)}, refusal.status)
