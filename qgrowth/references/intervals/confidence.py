"""Bootstrap confidence limits for the limits of bands, which stay where they are."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from qgrowth.arrays import Array, in_blocks
from qgrowth.curves.curves import Curves
from qgrowth.errors import InputError
from qgrowth.inference.band_options import Bands, asked_options
from qgrowth.inference.bands import band_limits, measurable
from qgrowth.inference.bootstrap import BLOCK, NUMBERS_IN_A_BLOCK, Bootstrap
from qgrowth.parallel import run_tasks
from qgrowth.references.intervals.ages import SampledAges
from qgrowth.references.intervals.banded import BandedGroup
from qgrowth.references.intervals.mixture import Mixture
from qgrowth.scores.distribution import fitting_values

# Laboratories report the limits of an interval with 90% confidence, by convention.
LEVEL = 0.90
# A replicate is tabulated at these scores only, for speed. It measures a change, in which the
# error of so coarse a table nearly cancels.
SCORES = np.arange(-4.0, 4.5)
# A band that a resample leaves empty keeps this share of its people's weights.
TOKEN_SHARE = 1e-6


def asked_confidence(bootstrap: Bootstrap | None, confidence: Any) -> Bands | None:
    """Read the argument `confidence`: a flag, or the options of `bootstrap_bands`."""
    options = asked_options("confidence", confidence, example_level=0.95)
    if options is None:
        return None
    if bootstrap is None:
        raise InputError(
            "confidence= refits the model to resampled rows, and this reference holds no training "
            "rows. Ask the original fit, or leave confidence out."
        )
    return Bands.asked(bootstrap, {"level": LEVEL} | options)


def confidence_limits(bands: Bands, groups: list[BandedGroup]) -> Array:
    """(2, bands, 2): the low and high confidence limits of every band's lower and upper limit."""
    bootstrap = bands.bootstrap
    replicates = bands.replicates
    mixture = groups[0].mixture
    z = np.union1d(SCORES, mixture.targets)

    size = min(NUMBERS_IN_A_BLOCK // len(bootstrap.sample.y), BLOCK)
    blocks = in_blocks(len(replicates.coefs), size)
    drawn = run_tasks(
        partial(_replicate_limits, bands, groups, z),
        blocks,
        progress=bands.resampling.get("progress"),
        description="Limits",
        sizes=[len(replicates.coefs[block]) for block in blocks],
    )

    # A replicate has fewer curves than the fit. Its change is measured from a like chart.
    own = np.concatenate([banded.underlying_limits for banded in groups])
    like = _limits(bootstrap.line_maker.like_replicates(z), groups, z, None)
    versions = np.concatenate([like[None], *drawn]) + (own - like)
    values = versions.transpose(1, 0, 2)
    beyond = replicates.beyond(mixture.tau)
    found = band_limits(values.__getitem__, values.shape, bands.level, bands.simultaneous, beyond)

    limits = mixture.reported(found[1:])
    limits[:, ~_measurable_bands(bands, groups)] = np.nan
    return limits


def _replicate_limits(bands: Bands, groups: list[BandedGroup], z: Array, block: slice) -> Array:
    counts = bands.replicates.counts(block)
    charts = bands.bootstrap.line_maker.replicates(bands.replicates.coefs[block], counts, z)
    pairs = zip(charts, counts, strict=True)
    return np.array([_limits(chart, groups, z, own_counts) for chart, own_counts in pairs])


def _limits(chart: Curves, groups: list[BandedGroup], z: Array, counts: Array | None) -> Array:
    """The underlying limits of all the bands on one chart, with its own mix of ages."""
    z = np.union1d(z, special.ndtri(chart.tau))
    limits = []
    for banded in groups:
        ages = banded.group.ages
        assert isinstance(ages, SampledAges)
        fitted = banded.mixture
        weights = ages.weights(fitted.ages, counts) + TOKEN_SHARE * fitted.weights
        values = chart.response.underlying.back(
            fitting_values(chart, banded.located, z, quiet=True)
        )
        mixture = Mixture(fitted.ages, weights, z, values, fitted.tau, fitted.response)
        limits.append(mixture.limits(banded.starts, banded.ends))
    return np.concatenate(limits)


def _measurable_bands(bands: Bands, groups: list[BandedGroup]) -> Array:
    """Which bands have an error that resampling can measure. A level of one subject has none."""
    curves = bands.bootstrap.curves
    known = []
    for banded in groups:
        first_nodes = np.searchsorted(banded.mixture.ages, banded.starts)
        design = curves.design(banded.located.take(first_nodes))
        known.append(measurable(design, bands.replicates))
    return np.concatenate(known)
