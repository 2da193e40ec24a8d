"""The log format.

Metadata "exoloop" holds the header as JSON. Topic /tick has a float64 for every signal, as a ROS 2 message
in CDR, which is a fixed prefix and the bare numbers. Topic /event is JSON.
"""

FORMAT = 1
METADATA = "exoloop"
TICK_TOPIC, EVENT_TOPIC = "/tick", "/event"
CDR_PREFIX = b"\x00\x01\x00\x00"  # little-endian
