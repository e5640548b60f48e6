"""Holds the circuits to independent solvers, and says where their error comes from."""
