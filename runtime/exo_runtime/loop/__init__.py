"""The shell around the pipeline: the clock, the operator, and the processes beside the loop."""
