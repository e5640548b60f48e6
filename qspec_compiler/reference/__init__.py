"""The master equation, solved without circuits: what the compiled gates are checked against."""
