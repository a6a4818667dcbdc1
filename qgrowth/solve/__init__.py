"""Programs and their solvers. Arrays in, arrays out."""
