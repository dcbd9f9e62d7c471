"""What happened in a run, and what to do, from its measured signals alone."""
