"""The log's format, and the control process's side of recording it."""
