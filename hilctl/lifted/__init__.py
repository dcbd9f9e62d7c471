"""A model over one whole trial: the map from the input to the output, and its Jacobian."""
