"""Serves a bundle's streaming network over TCP.

This file stands alone and is copied into bundles: it needs only Python 3.6, numpy and onnxruntime.

    EXOLOOP_TOKEN=... python3 BUNDLE/moments/serve.py BUNDLE --host ADDRESS

Each end proves that it has the token without sending it. A connection starts with an empty history;
after the greeting, each request is a counter and one sample, and each reply that counter and the moments.
"""

import argparse
import contextlib
import fcntl
import hashlib
import hmac
import json
import os
import platform
import socket
import socketserver
import struct
import sys
import threading
from pathlib import Path
from typing import Any, Optional

if platform.machine() == "aarch64" and sys.version_info < (3, 7):
    os.environ.setdefault("OPENBLAS_CORETYPE", "ARMV8")  # or a Jetson Nano's numpy 1.19.5 dies as it is imported
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # or ONNX Runtime reports its use to its maker

import numpy as np

MAGIC = b"exoloop1"
DEFAULT_PORT = 8470
HELLO = struct.Struct("8s16s")  # from the server: magic, its nonce
REQUEST = struct.Struct("16s32s32s")  # from the client: its nonce, its proof, its model's hash
VERDICT = struct.Struct("c32s32s")  # from the server: one of the three below, its proof, its model's hash
ACCEPTED, WRONG_TOKEN, WRONG_MODEL = b"+", b"t", b"m"
COUNTER = struct.Struct("<I")
GRAPH = "moments/stream.onnx"
_PROVIDERS = ("TensorrtExecutionProvider", "CUDAExecutionProvider", "CPUExecutionProvider")
_SHORTEST_TOKEN = 8
_IDLE_S = 5.0
_MOST_CLIENTS = 8


class SetupError(Exception):
    """The server cannot start, or a token cannot be read."""


def proof(token: bytes, role: bytes, nonces: bytes) -> bytes:
    return hmac.new(token, role + nonces, hashlib.sha256).digest()


def read_token(token_file: Optional[Path]) -> bytes:
    """Never from the command line, where other users could see it."""
    raw = token_file.read_bytes() if token_file else os.environ.get("EXOLOOP_TOKEN", "").encode()
    token = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace").strip()
    if len(token) < _SHORTEST_TOKEN:
        place = token_file or "EXOLOOP_TOKEN or a --token-file"
        raise SetupError(f"put the same token, of {_SHORTEST_TOKEN} characters or more, in {place} at both ends")
    return token.encode()


def _checked_graph(bundle: Path) -> bytes:
    try:
        expected = json.loads((bundle / "bundle.json").read_text("utf-8"))["files"][GRAPH]
        graph = (bundle / GRAPH).read_bytes()
    except (OSError, ValueError, KeyError, TypeError):
        raise SetupError(f"{bundle} is not a bundle with a network; give one exported with --model") from None
    if hashlib.sha256(graph).hexdigest() != expected:
        raise SetupError(f"{bundle / GRAPH} was changed or damaged after export; copy the bundle again")
    return graph


class Stream:
    """One client's history."""

    def __init__(self, session: Any) -> None:
        self._session = session
        self._feed = {entry.name: np.zeros(entry.shape, np.float32) for entry in session.get_inputs()}
        self._names = [entry.name for entry in session.get_inputs()]
        self._shape = self._feed[self._names[0]].shape
        self.sample_bytes = self._feed[self._names[0]].nbytes

    def step(self, sample: bytes) -> bytes:
        self._feed[self._names[0]] = np.frombuffer(sample, np.float32).reshape(self._shape)
        moments, *histories = self._session.run(None, self._feed)
        for index, history in enumerate(histories, 1):
            self._feed[self._names[index]] = history
        return bytes(moments.tobytes())


class _Client(socketserver.StreamRequestHandler):
    server: "Server"
    timeout = _IDLE_S
    disable_nagle_algorithm = True

    def handle(self) -> None:
        if not self.server.seats.acquire(blocking=False):
            return
        interlock = os.open(".", os.O_RDONLY, dir_fd=self.server.folder)
        try:
            if self._greet():
                fcntl.flock(interlock, fcntl.LOCK_SH | fcntl.LOCK_NB)  # flashing must not restart a server in use
                self._estimate()
        except (OSError, struct.error):
            pass  # the client left, went quiet, or is not ours
        finally:
            os.close(interlock)
            self.server.seats.release()

    def _greet(self) -> bool:
        token, model_hash, nonce = self.server.token, self.server.model_hash, os.urandom(16)
        self.wfile.write(HELLO.pack(MAGIC, nonce))
        their_nonce, their_proof, their_hash = REQUEST.unpack(self.rfile.read(REQUEST.size))
        if not hmac.compare_digest(their_proof, proof(token, b"client", nonce + their_nonce)):
            self.wfile.write(VERDICT.pack(WRONG_TOKEN, b"", b""))
            return False
        verdict = ACCEPTED if their_hash == model_hash else WRONG_MODEL
        self.wfile.write(VERDICT.pack(verdict, proof(token, b"server", nonce + their_nonce), model_hash))
        return verdict == ACCEPTED

    def _estimate(self) -> None:
        stream, expected = Stream(self.server.session), 0
        size = COUNTER.size + stream.sample_bytes
        while True:
            request = self.rfile.read(size)
            counter = request[: COUNTER.size]
            if len(request) < size or counter != COUNTER.pack(expected):
                return  # never go on with a hole in the history
            self.wfile.write(counter + stream.step(request[COUNTER.size :]))
            expected += 1


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, bundle: Path, token: bytes, host: str, port: int) -> None:
        import onnxruntime

        graph = _checked_graph(bundle)
        self.token, self.model_hash = token, hashlib.sha256(graph).digest()
        self.folder = os.open(str(bundle), os.O_RDONLY)
        self.seats = threading.Semaphore(_MOST_CLIENTS)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        providers = [name for name in _PROVIDERS if name in onnxruntime.get_available_providers()]
        self.session = onnxruntime.InferenceSession(graph, options, providers=providers)
        warm_up = Stream(self.session)  # TensorRT builds its engine on the first call
        warm_up.step(bytes(warm_up.sample_bytes))
        try:
            super().__init__((socket.gethostbyname(host), port), _Client)
        except (OSError, OverflowError) as error:
            raise SetupError(f"cannot listen on {host}:{port} ({error}); choose another --host or --port") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE", help="a folder from `exoloop export`")
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    parser.add_argument("--port", type=int, default=DEFAULT_PORT, help="0 picks a free port (default: %(default)s)")
    parser.add_argument("--token-file", type=Path, metavar="FILE", help="the token, if not in EXOLOOP_TOKEN")


def serve(args: argparse.Namespace) -> None:
    """Serve until Ctrl-C."""
    with Server(args.bundle, read_token(args.token_file), args.host, args.port) as server:
        address = f"{args.host}:{server.server_address[1]}"
        print(f"serving with {server.session.get_providers()[0]} on {address}", file=sys.stderr, flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()


if __name__ == "__main__":
    command_line = argparse.ArgumentParser(description="Serve a bundle's network over TCP.")
    add_arguments(command_line)
    try:
        serve(command_line.parse_args())
    except (SetupError, OSError) as problem:
        command_line.exit(2, f"serve.py: {problem}\n")
