"""The learning laws, one to a file."""
