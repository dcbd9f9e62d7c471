"""One HTML page for a run, or to compare several."""
