"""Sizes past which a request is refused, before memory is spent on it.

Each is a convention: far beyond what a chart needs, and small enough to fail quickly.
"""

# Characters in a formula.
FORMULA_LENGTH = 20_000
# Levels of nesting in a formula, well within Python's limit on recursion.
FORMULA_DEPTH = 40
# Terms that a formula expands to.
TERMS = 500
# Basis functions of one spline.
SPLINE_SIZE = 1_000
# Columns of one smooth, over all the levels of its by=.
SPLINE_COLUMNS = 4_000
# Columns of a model that is fitted with borrow=True.
BORROWED_COLUMNS = 400
# Rows that state a restriction over the whole range of the covariates.
BOX_ROWS = 500_000
# The degree of a spline or polynomial, and the order of a difference.
DEGREE = 10
# Columns of all the unpenalised terms.
UNPENALISED_COLUMNS = 2_000
# Levels of a factor.
LEVELS = 100_000
# Coefficients of one curve: the largest factor and other terms. It also bounds a constant's length.
COEFFICIENTS = 110_000
# Values of tau: enough for every thousandth.
TAU = 999
# Ages of one person's visits, or of a table of correlations. Their matrix takes 200 MB.
TRACKED_AGES = 5_000
# Ages of a published matrix of correlations, which then fits a saved file.
TABULATED_AGES = 1_000
# Ages times levels in a forecast, or times thrive lines.
FORECAST_VALUES = 10_000_000
