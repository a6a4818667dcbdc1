"""The formula's expression language: its grammar, its functions and their evaluation."""
