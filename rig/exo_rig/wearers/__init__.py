"""Virtual wearers with hidden optima, who respond to the real controllers' torque, faster than real time."""
