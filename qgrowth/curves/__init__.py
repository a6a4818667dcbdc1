"""Covariates to quantiles, with no data: the scale, ranges, slopes and grids."""
