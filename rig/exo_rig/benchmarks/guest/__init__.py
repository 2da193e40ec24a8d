"""Debian's kernel in QEMU, for what needs kernel SocketCAN or a clock that counts instructions."""
