"""Measures exoloop itself: its speed against its peers, and how it meets faults. The actuator's bench is `bench`."""
