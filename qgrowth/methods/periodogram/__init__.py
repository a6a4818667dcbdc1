"""The quantile periodogram (Li and Megiddo 2026)."""
