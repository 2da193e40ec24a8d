"""Looking at the hardware with every motor released: `doctor` and `calibrate`."""
