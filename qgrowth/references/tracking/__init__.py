"""Conditional references for repeated visits (Cole 1995).

`visits` reads the rows, `correlation` is the model of a person's z-scores, `estimation` fits it,
and `conditional` gives gains and forecasts.
"""
