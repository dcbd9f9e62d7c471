"""Experiments, plants, the journal and the loop that joins them."""
