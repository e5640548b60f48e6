"""Solvers that use no circuits, against which the compiled gates are checked."""
