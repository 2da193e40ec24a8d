"""Data sets, models and scores."""
