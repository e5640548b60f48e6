"""Device profiles, native gates, layout and routing, and whether a program will run."""
