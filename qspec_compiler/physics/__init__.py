"""What is to be simulated, free of units and files: the aggregate, its baths and its signals."""
