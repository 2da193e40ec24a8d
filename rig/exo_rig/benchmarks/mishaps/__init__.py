"""Injects faults into whole devices on the virtual clock, and judges how soon their torque ends."""
