"""The density-matrix simulator reads channels off the gates, and keeps only the live tiles of ρ.

A tile is the part of ρ between two classes of basis states, such as one exciton and none. It is
live if the start can reach it and it can reach the measurement.
"""
