"""Timings and long simulations. Run each from the root as `python -m benchmarks.NAME`."""
