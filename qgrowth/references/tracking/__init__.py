"""Conditional references for repeated visits (Cole 1995).

`visits` reads the rows, and `correlation` says what any model of a person's z-scores provides.
`smooth` is the model that `estimation` fits to a cohort by its `likelihood`, and `tabulated` is
the model of a published matrix. `conditional` gives gains and forecasts from either, and `thrive`
gives thrive lines. `intervals` deals with scores that are known only to lie in an interval.
"""
