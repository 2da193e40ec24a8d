"""Camargo 2022: joint moments from a few features of a sliding window, by boosted trees or a small network."""
