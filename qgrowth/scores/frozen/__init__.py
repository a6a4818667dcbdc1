"""The scoring rules of formats 1 and 2, by which old files give the same numbers for ever.

No number that they give may change, and only the readers of old files import them. They extrapolate
each row's own curves, whereas a chart of format 3 holds its tails as lines. Every constant here has
the value with which those files were written.
"""
