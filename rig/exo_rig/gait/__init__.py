"""Measures of gait detection and of torque tracking."""
