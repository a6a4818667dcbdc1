"""Where the training covariates lay, in summaries that hold nobody's row."""
