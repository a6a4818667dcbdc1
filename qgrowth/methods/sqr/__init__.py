"""Spline quantile regression (Li and Megiddo 2026)."""
