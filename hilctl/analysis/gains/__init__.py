"""Feedforward gains for every move of a machine, from the moves that it has learned."""
