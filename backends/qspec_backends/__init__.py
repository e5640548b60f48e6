"""The backends take the IR to other software's formats, to devices, or to simulated numbers."""
