"""T-Motor AK actuators: their settings, their three protocols, and the way from motor to joint."""
