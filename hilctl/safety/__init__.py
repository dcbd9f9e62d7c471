"""Keeping the plant safe: its owner, its keeper and the processes between them."""
