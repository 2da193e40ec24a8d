"""What runs at the far end. It is sent with each connection, and needs only the standard library of Python 3.6."""
