"""The tuned solver. It takes arrays, and knows nothing of splines."""
