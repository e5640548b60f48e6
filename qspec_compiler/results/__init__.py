"""From measured numbers to spectra, and to the files that a run leaves."""
