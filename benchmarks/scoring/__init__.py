"""How the benchmarks score and show a learned input."""
