"""The chart of a subject or site that a fit has not seen.

`components` measures the spread between the subjects, `rows` gives each row a new subject, and
`refit` fits those rows without the intercepts.
"""
