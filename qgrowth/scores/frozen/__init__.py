"""The scoring rules of formats 1 and 2, by which old files give the same numbers for ever.

Nothing here may change, and only the readers of old files import it. These rules extrapolate
each row's own curves, whereas a chart of format 3 holds its tails as lines.
"""
