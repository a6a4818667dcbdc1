"""Choosing the smoothing parameters, on the solver's standardised scale."""
