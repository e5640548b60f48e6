"""Runs circuits through a vendor's own sampler, in jobs that are recorded as they go."""
