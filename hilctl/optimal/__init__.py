"""The linear-quadratic problem of one update, with and without limits."""
