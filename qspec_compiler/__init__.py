"""Compiles molecular aggregates to the quantum circuits that simulate their spectra."""
