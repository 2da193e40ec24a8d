"""Filters, splines and networks as C, and the compilers that build them."""
