"""Classical noise on the sites' energies: how a program names it, and the angles drawn from it."""
