"""CAN, UDP and serial: the only code in the control process that touches a wire."""
