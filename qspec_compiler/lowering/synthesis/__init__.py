"""Gate sequences for the operations that the passes lower."""
