"""The built-in experiment files, found by name through entry points."""
