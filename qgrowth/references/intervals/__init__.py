"""Reference intervals by bands of age, for systems that cannot take curves.

The covariate that is cut into bands is called age here, though it may be any number.
"""
