"""How the rows were sampled: weights, clusters and strata, and all that follows from them."""

from qgrowth.sampling.sampling import Sampling, effective_size

__all__ = ["Sampling", "effective_size"]
