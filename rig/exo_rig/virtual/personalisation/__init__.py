"""Personalisation on simulated wearers, who respond to the real controllers' torque, faster than real time."""
