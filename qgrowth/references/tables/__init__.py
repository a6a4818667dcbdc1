"""A published table as curves.

`headers` says what each column is, `reading` checks the cells, `steps` orders the two rows of a
repeated age, and `published` interpolates and scores.
"""
