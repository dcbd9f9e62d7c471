"""Given a model and an error, the best input."""
