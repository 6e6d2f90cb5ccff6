"""Benchmarks against other programs. `scripts/bench` runs them."""
