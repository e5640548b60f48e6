"""Places a program on a device's coupling map, and keeps its loops."""
