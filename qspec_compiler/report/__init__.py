"""The resource report: its figures, and their tables."""
