"""The hierarchical equations of motion (HEOM): the answer for the physical bath."""
