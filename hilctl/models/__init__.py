"""Models, and their rollout and linearisation along a trial."""
