"""Growth charts by regression quantiles (Muggeo et al. 2013 and 2021)."""
