"""Writes the manual's reference pages and pictures from the code. Run it by `make reference` and `make pictures`."""
