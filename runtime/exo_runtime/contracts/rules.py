"""The version of the rules by which a tick decides torque.

A log stores it, and is replayed under the rules that it was made with. So a change that alters any torque keeps the
earlier behaviour for the earlier versions. Only a replay ever runs under those.
"""

FIRST_RULES = 1  # those of a log that names none
SECOND_RULES = 2  # up to these, the ankle's controller had a check of its torque sensor of its own
RULES = 3
