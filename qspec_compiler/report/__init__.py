"""Everything that is printed: the resource report, validations, fits and diagrams."""
