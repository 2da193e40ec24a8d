"""What only reads files: logs and their replay, spreadsheets, and metabolic carts' exports."""
