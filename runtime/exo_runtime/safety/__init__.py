"""The guard, which decides every torque, and the watchdog, which outlives the control process."""
