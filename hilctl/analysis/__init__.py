"""Work on models and results that is outside the loop."""
