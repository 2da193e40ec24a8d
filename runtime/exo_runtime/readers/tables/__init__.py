"""The one reader of users' tables, for carts, trials and bench logs: bytes, separators, headers and numbers."""
