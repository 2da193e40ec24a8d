"""The network on another computer. The loop never waits for it.

Each estimate is used a fixed number of steps after its sample was sent, and the controller takes that time
out of its own delay. An estimate that has not come by then is missing: an older one never stands in for it.
"""

import contextlib
import errno
import hmac
import os
import socket
import struct
import time
from collections import deque
from collections.abc import Callable, Generator

import numpy as np

from exo_runtime.contracts.model import ModelInterface
from exo_runtime.engines import server
from exo_runtime.engines.estimator import FILLING
from exo_runtime.errors import InputError
from exo_runtime.processes.spawn import ByteStream

_GREETING_STEPS = 600
_RETRY_STEPS = 50
_MOST_UNANSWERED = 400


def dial(address: tuple[str, int]) -> ByteStream:
    """Begin to connect. It never blocks."""
    link = socket.socket()
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.setblocking(False)
    if (code := link.connect_ex(address)) not in (0, errno.EINPROGRESS):
        link.close()
        raise OSError(code, os.strerror(code))
    return link


class RemoteEstimator:
    def __init__(
        self,
        interface: ModelInterface,
        model_sha256: str,
        address: tuple[str, int],
        token: bytes,
        lag_steps: int,
        dial: Callable[[tuple[str, int]], ByteStream] = dial,
    ) -> None:
        self._dial = dial
        self.interface, self.lag_steps = interface, lag_steps
        self.inputs = np.zeros((2, len(interface.inputs)), np.float32)
        self.waiting_for = FILLING
        self._token, self._model_hash = token, bytes.fromhex(model_sha256)
        self._label = f"the server at {address[0]}:{address[1]}"
        try:
            self._address = socket.gethostbyname(address[0]), address[1]  # now, since a look-up can block
        except (OSError, ValueError) as error:
            raise InputError(f"{self._label}: {error}; check its name") from None
        self._reply = struct.Struct(f"<I{2 * len(interface.outputs)}f")
        self._socket: ByteStream = socket.socket()
        self._greeting: Generator[None, None, None] | None = None
        self._connected = False
        self._retry_steps = self._sent = self._answered = self._first_valid = 0
        self._received = bytearray()
        self._awaited: deque[int] = deque()  # the last sample of each tick whose estimate is not yet past
        self._replies: dict[int, list[float]] = {}

    def connect(self, sleep: Callable[[float], None] = time.sleep) -> None:
        """Before the loop: wait for the server, so that a wrong address, token or model is bad input."""
        try:
            for _ in self._greet():
                sleep(0.005)
        except OSError as error:
            self.close()
            raise InputError(f"{self._label}: {error}; check `exoloop serve` there") from None

    def advance(self, steps: int) -> list[float] | None:
        try:
            if self._connected:
                return self._exchange(steps)
            self._reconnect()
        except OSError as error:
            self.waiting_for = f"{self._label}: {error}"
            self.close()
        return None

    def reset(self) -> None:
        self._first_valid = self._sent + self.interface.window_steps - 1

    def close(self) -> None:
        self._socket.close()
        self._connected, self._greeting, self._retry_steps = False, None, _RETRY_STEPS

    def _exchange(self, steps: int) -> list[float] | None:
        sample = self.inputs.tobytes()
        requests = b"".join(server.COUNTER.pack(self._sent + step) + sample for step in range(steps))
        if self._socket.send(requests) < len(requests) or self._sent - self._answered > _MOST_UNANSWERED:
            raise ConnectionError("it has stopped answering")
        self._sent += steps
        self._awaited.append(self._sent - 1)
        self._receive()
        whole_bytes = len(self._received) - len(self._received) % self._reply.size
        for counter, *moments in self._reply.iter_unpack(self._cut(whole_bytes)):
            if counter != self._answered:
                raise ConnectionError("it answered out of sequence")
            self._answered += 1
            if counter in self._awaited:
                self._replies[counter] = moments
        # After missed ticks, the estimate due is that of the last real sample, which has had its full time.
        due = self._sent - 1 - self.lag_steps
        while len(self._awaited) > 1 and self._awaited[1] <= due:
            self._replies.pop(self._awaited.popleft(), None)
        if not self._first_valid <= self._awaited[0] <= due:
            self.waiting_for = FILLING
            return None
        self.waiting_for = f"{self._label} is late; check the network, or raise --server-lag"
        return self._replies.get(self._awaited[0])

    def _cut(self, size: int) -> bytes:
        taken = bytes(self._received[:size])
        del self._received[:size]
        return taken

    def _receive(self) -> None:
        with contextlib.suppress(BlockingIOError):
            if not (chunk := self._socket.recv(65536)):
                raise ConnectionError("it closed the connection")
            self._received += chunk

    def _reconnect(self) -> None:
        self._retry_steps -= 1
        if self._retry_steps <= 0:
            self._greeting = self._greeting or self._greet()
            next(self._greeting, None)

    def _greet(self) -> Generator[None, None, None]:
        """Connects and checks both ends, yielding wherever it would have to wait."""
        self._socket.close()
        self._socket, self._received = self._dial(self._address), bytearray()
        magic, their_nonce = server.HELLO.unpack((yield from self._expect(server.HELLO.size)))
        if magic != server.MAGIC:
            raise ConnectionError("it is not an exoloop server of this version")
        nonce = os.urandom(16)
        nonces = their_nonce + nonce
        self._socket.send(server.REQUEST.pack(nonce, server.proof(self._token, b"client", nonces), self._model_hash))
        verdict, their_proof, their_hash = server.VERDICT.unpack((yield from self._expect(server.VERDICT.size)))
        if not hmac.compare_digest(their_proof, server.proof(self._token, b"server", nonces)):
            raise ConnectionError("it has a different token")
        if verdict != server.ACCEPTED or their_hash != self._model_hash:
            raise ConnectionError("it serves another model")
        self._connected, self._sent, self._answered = True, 0, 0
        self._awaited.clear()
        self._replies.clear()
        self.reset()

    def _expect(self, size: int) -> Generator[None, None, bytes]:
        for _ in range(_GREETING_STEPS):
            self._receive()
            if len(self._received) >= size:
                return self._cut(size)
            yield
        raise ConnectionError("it does not answer")
