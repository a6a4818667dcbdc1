"""Text and a DataFrame to checked columns and term options.

``syntax`` parses the text and ``algebra`` expands its terms. ``scope`` looks names up in a
``table``, ``columns`` reads them, and ``features`` learns each expression from the complete rows.
``sample`` runs these steps; its ``layout`` repeats them on new data.
"""

from qgrowth.formula.language.scope import caller_namespace
from qgrowth.formula.language.standalone import compile_expression, penalty_weights
from qgrowth.formula.layout import Layout
from qgrowth.formula.sample import Sample, read_sample
from qgrowth.formula.specs import Columns, Covariate, Feature, LinearSpec, SmoothSpec, Values

__all__ = [
    "Columns",
    "Covariate",
    "Feature",
    "Layout",
    "LinearSpec",
    "Sample",
    "SmoothSpec",
    "Values",
    "caller_namespace",
    "compile_expression",
    "penalty_weights",
    "read_sample",
]
