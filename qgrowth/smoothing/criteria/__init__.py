"""The criteria that score a value of `lam`, a file for each family."""
