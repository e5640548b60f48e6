"""The draws of a program's noise: their angles, and the circuits with those angles bound."""
