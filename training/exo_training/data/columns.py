"""The columns that a data set knows by name."""

from exo_runtime.contracts import signals

SENSOR_COLUMNS = {channel.column(side): channel for channel in signals.CHANNELS.values() for side in signals.SIDES}
MOMENT_COLUMNS = {channel.column(side): channel for channel in signals.MOMENTS.values() for side in signals.SIDES}
KNOWN_COLUMNS = SENSOR_COLUMNS | MOMENT_COLUMNS
PAPER_RATE_HZ = 200.0
