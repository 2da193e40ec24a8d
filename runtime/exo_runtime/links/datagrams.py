"""Many datagrams, or many CAN frames of the kernel, in one system call. Python's sockets take one call for each."""

import errno
import functools
import os
import socket
from typing import Any

import cffi

_DECLARATIONS = """
struct iovec { void *base; size_t size; };
struct msghdr {
    void *name; unsigned name_size; struct iovec *parts; size_t part_count;
    void *control; size_t control_size; int flags;
};
struct mmsghdr { struct msghdr header; unsigned size; };
int recvmmsg(int, struct mmsghdr *, unsigned, int, void *);
int sendmmsg(int, struct mmsghdr *, unsigned, int);
"""
_NO_WAIT = int(socket.MSG_DONTWAIT)


@functools.cache
def _system() -> tuple[Any, Any]:
    ffi = cffi.FFI()
    ffi.cdef(_DECLARATIONS)
    return ffi, ffi.dlopen(None)


class Datagrams:
    """Room for `most` datagrams of up to `size` bytes. No call blocks; each raises OSError as a socket does."""

    def __init__(self, link: socket.socket, size: int, most: int) -> None:
        self._ffi, system = _system()
        self._room, self._parts = self._ffi.new("char[]", size * most), self._ffi.new("struct iovec[]", most)
        self._headers = self._ffi.new("struct mmsghdr[]", most)
        for index in range(most):
            self._parts[index] = self._room + index * size, size
            self._headers[index].header.parts, self._headers[index].header.part_count = self._parts + index, 1
        self._bytes, self._size = self._ffi.buffer(self._room), size
        self._receive = functools.partial(system.recvmmsg, link.fileno(), self._headers, most, _NO_WAIT, self._ffi.NULL)
        self._send = functools.partial(system.sendmmsg, link.fileno(), self._headers)
        self.socket = link

    def read(self) -> list[bytes]:
        count, size = self._receive(), self._size
        if count < 0:
            return self._none()
        return [self._bytes[index * size : index * size + self._headers[index].size] for index in range(count)]

    def read_joined(self) -> bytes:
        """For datagrams that all have the full size."""
        if (count := self._receive()) < 0:
            return b"".join(self._none())
        joined: bytes = self._bytes[: count * self._size]
        return joined

    def write_joined(self, joined: bytes) -> None:
        """Send datagrams of the full size."""
        count = len(joined) // self._size
        self._bytes[: len(joined)] = joined
        if (sent := self._send(count, _NO_WAIT)) != count:
            number = self._ffi.errno if sent < 0 else errno.ENOBUFS  # the cause of a partial failure is not told
            raise OSError(number, os.strerror(number))

    def close(self) -> None:
        self.socket.close()

    def _none(self) -> list[bytes]:
        if (number := self._ffi.errno) not in (errno.EAGAIN, errno.EINTR):
            raise OSError(number, os.strerror(number))
        return []
