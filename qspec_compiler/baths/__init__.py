"""From spectral densities to pseudomodes, and what their truncation costs."""
