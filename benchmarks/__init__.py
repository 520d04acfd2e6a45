"""Measures of accuracy, speed and memory. `python -m benchmarks` lists them."""
