"""How far the circuits are from the master equation, and the time step that this allows."""
