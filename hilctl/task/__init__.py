"""What is to be learned: the reference, the rates, the form of the input and the limits."""
