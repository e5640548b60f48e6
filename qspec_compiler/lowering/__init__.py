"""Writes a model as IR of layers, and lowers that through the passes to gates."""
