"""Every choice made for accuracy's sake: the bath's modes and noise, the time step, the draws."""
