"""Sensors: their settings, and decoders from their bytes to signals in our units and signs."""
