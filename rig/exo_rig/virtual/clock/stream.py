"""Bytes between two parts of a simulation, with the calls and errors of a socket that never blocks."""

import errno
import os

_MOST_BYTES = 2**16  # that wait for their reader


def failure(number: int) -> OSError:
    return OSError(number, os.strerror(number))


class PipeEnd:
    """One end. `pair` makes both, and one by itself receives its own bytes."""

    def __init__(self) -> None:
        self._waiting, self._other, self.closed = b"", self, False

    @classmethod
    def pair(cls) -> tuple["PipeEnd", "PipeEnd"]:
        one, two = cls(), cls()
        one._other, two._other = two, one
        return one, two

    def send(self, data: bytes, /) -> int:
        other = self._other
        if self.closed or other.closed:
            raise failure(errno.EPIPE)
        if len(other._waiting) > _MOST_BYTES:
            raise failure(errno.EAGAIN)
        other._waiting += data
        return len(data)

    def recv(self, most_bytes: int, /) -> bytes:
        if not (self._waiting or self._other.closed):
            raise BlockingIOError
        data, self._waiting = self._waiting[:most_bytes], self._waiting[most_bytes:]
        return data

    def close(self) -> None:
        self.closed = True
