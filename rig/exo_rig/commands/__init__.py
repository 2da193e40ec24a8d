"""Thin commands: they parse arguments, call the library and word its result."""
