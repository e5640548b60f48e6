"""What the API calls: building, running, validating and exporting one problem."""
