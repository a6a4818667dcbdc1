"""Quantile sheets (Schnabel and Eilers 2013)."""
