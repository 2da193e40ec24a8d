"""Computes a logged run again, with the behaviour of the release that made it."""
