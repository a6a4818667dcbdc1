"""The uncertainty of a fit: bootstrap replicates, bands, covariances and likelihoods."""
