"""The public results: docstrings and thin methods over the folders below."""
