"""Curves, and everything that is derived from them."""
