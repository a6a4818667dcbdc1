"""The parameters of the pooled distribution, and the coefficients that they stand for.

The median and the spread use every column of the design. The data can tell far less about how the
shape varies, so its components use only the smoothest few combinations of the columns.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg, sparse

from qgrowth.arrays import Array
from qgrowth.methods.gcrq.borrowing.family import SKEWNESS


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A vector of parameters holds one component after another."""

    smoothest: Array
    """(columns, columns): combinations of the columns, from the smoothest to the roughest."""
    shape_widths: tuple[int, ...]
    """How many of them each component of the shape uses. None uses more than the one before."""

    @cached_property
    def bases(self) -> list[Array]:
        """For each component, the map from its parameters to its coefficients."""
        every_column = np.eye(len(self.smoothest))
        return [every_column] * SKEWNESS + [self.smoothest[:, :w] for w in self.shape_widths]

    @cached_property
    def slices(self) -> list[slice]:
        """Where each component's parameters lie."""
        ends = accumulate((basis.shape[1] for basis in self.bases), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def n_components(self) -> int:
        return len(self.bases)

    @property
    def size(self) -> int:
        return self.slices[-1].stop

    def coefficients(self, parameters: Array) -> Array:
        """From (..., parameters) to (..., components, columns)."""
        parts = zip(self.bases, self.slices, strict=True)
        return np.stack([parameters[..., own] @ basis.T for basis, own in parts], axis=-2)

    def gradient(self, by_coefs: Array) -> Array:
        """From derivatives by (..., components, columns) to those by (..., parameters)."""
        parts = [by_coefs[..., k, :] @ basis for k, basis in enumerate(self.bases)]
        return np.concatenate(parts, axis=-1)

    def quadratic_form(self, grams: sparse.csr_array, by_group: Array) -> Array:
        """The sum over groups of `by_group` (x) `grams`, as a matrix in the parameters.

        `grams` is (columns * columns, groups), and `by_group` (groups, components, components).
        """
        n_columns = len(self.smoothest)
        form = np.zeros((self.size, self.size))
        for k, (basis, own) in enumerate(zip(self.bases, self.slices, strict=True)):
            # The blocks of this component with itself and the later ones.
            blocks = (grams @ by_group[:, k, k:]).reshape(n_columns, -1)
            if k >= SKEWNESS:
                blocks = basis.T @ blocks
            blocks = blocks.reshape(len(blocks), n_columns, -1).transpose(2, 0, 1).copy()
            for block, other, place in zip(blocks, self.bases[k:], self.slices[k:], strict=True):
                form[own, place] = block @ other
        return np.triu(form) + np.triu(form, 1).T


def smoothest_first(gram: Array, roughness: Array) -> tuple[Array, Array]:
    """The Demmler-Reinsch basis, and the share of roughness in each of its columns, from 0 to 1."""
    roughness = roughness * (np.trace(gram) / np.trace(roughness))
    both = gram + roughness
    both[np.diag_indices_from(both)] *= 1 + 1e-12
    shares, directions = linalg.eigh(roughness, both, check_finite=False)
    # Each direction's sign is arbitrary. Fixing it keeps a bootstrap's draws the same in every run.
    signs = np.sign(np.sqrt(np.arange(1, len(gram) + 1)) @ directions)
    return directions * np.where(signs < 0, -1, 1), shares


def width_with_ties(shares: Array, width: int) -> int:
    """At least `width`, but never between equally rough directions, whose order is arbitrary."""
    last = shares[min(width, len(shares)) - 1]
    return int(np.count_nonzero(shares <= last * (1 + 1e-6) + 1e-12))
