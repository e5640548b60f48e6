"""Prints circuits in the formats that other software reads."""
