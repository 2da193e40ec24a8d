"""What a lab runs on a desk computer, around the device.

`bench` tests a real or virtual actuator. `virtual` is the simulator, and `synthetic` makes its people. `benchmarks`
measures exoloop itself. `runs` and `reports` work on logs, and `demo` goes through the whole chain.
"""
