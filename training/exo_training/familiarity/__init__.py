"""Fits a model's out-of-distribution check, with which the device detects movement unlike the training data."""
