"""Experiments, plants, limits, the journal and the loop that joins them."""
