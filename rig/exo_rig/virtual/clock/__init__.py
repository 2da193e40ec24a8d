"""The device's own loop on the virtual clock: a host whose clock, links and processes are in memory.

A run there goes as fast as this computer can, and gives the same log each time.
"""
