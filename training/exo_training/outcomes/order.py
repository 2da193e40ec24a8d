"""Randomised, counterbalanced orders of an experiment's conditions: ABCCBA (Molinaro 2024), ABCDDCBA (Slade 2022)."""

from collections.abc import Sequence

import numpy as np

from exo_runtime.errors import InputError, suggest

MAX_CONDITIONS = 26


def williams_square(count: int) -> list[list[int]]:
    """Orders in which each condition is equally often in each place, and follows each other one equally often."""
    first = [(count - step // 2 if step % 2 == 0 else (step + 1) // 2) % count for step in range(count)]
    rows = [[(condition + shift) % count for condition in first] for shift in range(count)]
    return rows + [row[::-1] for row in rows] if count % 2 and count > 1 else rows


def block_size(count: int, at_end: bool = False) -> int:
    """Balance is exact after every this many subjects."""
    return 2 * len(williams_square(count - 1)) if at_end else len(williams_square(count))


def condition_orders(
    conditions: Sequence[str], subjects: int, seed: int, at_end: str | None = None, mirrored: bool = True
) -> list[list[str]]:
    """One order for each subject. More subjects with the same seed leave the earlier orders as they were.

    `at_end` is a condition that comes first or last before the mirror, as "no exo" does, to save changing.
    """
    if not 2 <= len(conditions) <= MAX_CONDITIONS or len(set(conditions)) < len(conditions):
        raise InputError(f"name 2 to {MAX_CONDITIONS} conditions, each once")
    if at_end is not None and at_end not in conditions:
        raise InputError(f"--at-end {at_end!r} is not one of the conditions; {suggest(at_end, conditions)}")
    rng, free = np.random.default_rng(seed), [name for name in conditions if name != at_end]
    orders: list[list[str]] = []
    while len(orders) < subjects:
        names = [free[index] for index in rng.permutation(len(free))]
        rows = [[names[index] for index in row] for row in williams_square(len(free))]
        # Square by square, so that even an unfinished block has its conditions evenly in each place.
        squares = [rows[start : start + len(free)] for start in range(0, len(rows), len(free))]
        rows = [square[index] for square in squares for index in rng.permutation(len(square))]
        if at_end is not None:
            turn = int(rng.integers(2))
            ends = [(turn + lap + index) % 2 for lap in range(2) for index in range(len(rows))]
            rows = [[at_end, *row] if first else [*row, at_end] for row, first in zip(2 * rows, ends, strict=True)]
        orders += rows
    return [order + order[::-1] * mirrored for order in orders[:subjects]]
