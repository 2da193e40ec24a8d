"""A model server on the virtual clock. It has the bundle's own network, and answers within a millisecond."""

import contextlib
import errno
from collections.abc import Generator

from exo_rig.virtual.clock.clock import Task, VirtualClock
from exo_rig.virtual.clock.stream import PipeEnd, failure
from exo_rig.virtual.mishap import Faulty
from exo_runtime.contracts.bundle_layout import STREAM_GRAPH
from exo_runtime.device.bundle import Bundle
from exo_runtime.engines import server

TOKEN = b"virtual server"
_LOOK_S = 0.001
_NONCE = bytes(16)


class VirtualServer(Faulty):
    FAULTS = ("frozen", "killed")

    def __init__(self, bundle: Bundle, clock: VirtualClock) -> None:
        self._bundle, self._clock = bundle, clock

    def dial(self) -> PipeEnd:
        if self.fault == "killed":
            raise failure(errno.ECONNREFUSED)
        ours, theirs = PipeEnd.pair()
        self._clock.start(self._serve(ours))
        return theirs

    def _serve(self, link: PipeEnd) -> Task:
        from exo_runtime.engines.onnx import OnnxEngine  # it loads ONNX Runtime, which most runs do not need

        with contextlib.suppress(ConnectionError), contextlib.closing(link):
            yield from self._read(link, 0)
            link.send(server.HELLO.pack(server.MAGIC, _NONCE))
            nonce, _, _ = server.REQUEST.unpack((yield from self._read(link, server.REQUEST.size)))
            model_hash = bytes.fromhex(self._bundle.manifest["files"][STREAM_GRAPH])
            proof = server.proof(TOKEN, b"server", _NONCE + nonce)
            link.send(server.VERDICT.pack(server.ACCEPTED, proof, model_hash))
            engine = OnnxEngine(self._bundle.folder / STREAM_GRAPH)
            while True:
                request = yield from self._read(link, server.COUNTER.size + engine.inputs.nbytes)
                engine.inputs.data.cast("B")[:] = request[server.COUNTER.size :]
                engine.step()
                link.send(request[: server.COUNTER.size] + engine.outputs.tobytes())

    def _read(self, link: PipeEnd, size: int) -> Generator[float, None, bytes]:
        data = b""
        while self.fault or len(data) < size:
            if self.fault == "killed":
                raise ConnectionError
            try:
                if self.fault:
                    raise BlockingIOError
                if not (chunk := link.recv(size - len(data))):
                    raise ConnectionError
                data += chunk
            except BlockingIOError:
                yield _LOOK_S
        return data
