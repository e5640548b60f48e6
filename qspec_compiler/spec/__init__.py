"""Reads and checks a spec, and resolves it into a problem."""
