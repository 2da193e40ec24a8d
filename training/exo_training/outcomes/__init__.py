"""Outcome measures of an experiment, and the order of its conditions."""
