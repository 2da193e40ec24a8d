"""Metabolic carts' exports. The table is found by its labels, so no reader belongs to one maker."""

from exo_runtime.readers.carts.reader import read_cart

__all__ = ["read_cart"]
