"""Relative degree, exact inverses and stable inversion."""
