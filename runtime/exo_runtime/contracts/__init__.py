"""What the packages agree on: signals, stored formats, and how files are read and written."""
