"""The whole chain in one command, with each link checked."""
