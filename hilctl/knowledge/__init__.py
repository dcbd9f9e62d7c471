"""What is known of the machine, and what that predicts of the next trial."""
