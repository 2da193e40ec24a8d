"""The log: MCAP, written outside the control process, with all that a replay needs."""
