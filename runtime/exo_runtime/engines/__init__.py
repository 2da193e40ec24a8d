"""Ways to run a network one sample at a time."""
