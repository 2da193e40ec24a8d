"""Starts the processes beside the control loop, and carries ticks, events and commands between them."""
