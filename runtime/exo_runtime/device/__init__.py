"""The device file: buses, joints, motors, sensors, the controller and the limits."""
