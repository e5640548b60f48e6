"""From a model to IR of layers, and through the passes to gates."""
