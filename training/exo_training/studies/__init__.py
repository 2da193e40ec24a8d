"""The papers' studies. Each is a plan of jobs, and a table, a figure and a decision made from their results."""
