"""The builtin engine's second method: pure states, with the outcomes of the resets sampled."""
