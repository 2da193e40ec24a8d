"""Bench tests, virtual hardware, reports, the demo and benchmarks."""
