"""Simulates native, routed circuits under a device's gate, idle, reset and readout errors."""
