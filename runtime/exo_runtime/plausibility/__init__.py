"""Whether a torque deserves to be given: a share for each leg, or a fault that names the sensor."""
