"""Numbers from recorded torque. Nothing here knows where a recording came from, or what passes."""
