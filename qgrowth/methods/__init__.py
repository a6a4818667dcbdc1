"""One folder for each method: its entry point, estimation, result and own plots."""
