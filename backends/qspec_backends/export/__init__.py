"""Writes a folder of circuits for others to run, and reads their counts back."""
