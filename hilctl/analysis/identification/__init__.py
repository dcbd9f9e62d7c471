"""From a record of an input and an output to a model."""
