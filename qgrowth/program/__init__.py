"""The program of one quantile, and the order in which the quantiles are solved."""
