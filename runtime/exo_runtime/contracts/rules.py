"""The behaviour version: which release's logic decides the torque. A log stores it as `rules`.

A log is replayed with the version that made it. So a change that alters any torque raises `RULES`, and keeps the
earlier behaviour in `readers/replay/earlier.py`, or behind `Context.rules` if it is a controller's.
"""

FIRST_RULES = 1  # that of a log that names none
SECOND_RULES = 2
THIRD_RULES = 3
RULES = 4
