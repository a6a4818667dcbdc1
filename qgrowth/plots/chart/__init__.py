"""The centile chart and its parts."""
