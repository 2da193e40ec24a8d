"""The plausibility checks: whether the sensors, the motors and the movement allow a torque."""
