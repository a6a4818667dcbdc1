"""Sizes past which a request is refused, before memory is spent on it."""

FORMULA_LENGTH = 20_000
FORMULA_DEPTH = 40
TERMS = 500
SPLINE_SIZE = 1_000
SPLINE_COLUMNS = 4_000
BORROWED_COLUMNS = 400
BOX_ROWS = 500_000
DEGREE = 10
UNPENALISED_COLUMNS = 2_000
COEFFICIENTS = 100_000
TAU = 999
# Ages of one person's visits, or of a table of correlations. Their matrix takes 200 MB.
TRACKED_AGES = 5_000
# Ages of a published matrix of correlations, which then fits a saved file.
TABULATED_AGES = 1_000
# Ages times levels in a forecast, or times thrive lines.
FORECAST_VALUES = 10_000_000
