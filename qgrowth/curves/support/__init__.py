"""Where the data lie, in summaries that hold nobody's row.

A row is *outside* if it passes a range: a covariate's (`nominal`), or its own level's (`ranges`,
one folder up). It is *in a gap* if it passes none, but the data have nobody like it: in a cell of
a coarse grid (`region`), or between planned visits (`gaps`). `Coverage` joins the two,
and every warning, flag and faint line comes from it.
"""
