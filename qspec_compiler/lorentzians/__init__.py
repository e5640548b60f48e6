"""Fits a bath with Lorentzians and chooses their levels, for a spec without `total_error`."""
