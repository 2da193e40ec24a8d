"""What runs beside the control process, each in a process of its own, since nothing slow may share the loop's.

The control process imports none of this. It starts them by name, and talks to them through `processes`.
"""
