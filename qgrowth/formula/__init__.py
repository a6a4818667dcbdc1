"""Text and a table to checked columns and term options.

`sample.read_sample` runs the stages:

1. `plan` parses the text (`language`), expands its terms (`algebra`) and resolves its names
   (`requests`).
2. `sample` reads the columns that the plan names, and keeps the complete rows.
3. `learning` learns each expression from those rows (`features`), codes the unpenalised terms
   (`coding`) and checks the smooths' options (`options`).

The result's `layout` reads new data in the same way (`newdata`).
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
