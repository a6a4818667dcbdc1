"""``borrow=True``: one distribution is fitted to all the rows, and anchors every curve.

`estimate` runs three steps: `pooled` fits the distribution (of the `family`, on a `scale`, under
`priors`), `anchors` writes its quantiles as curves, and `departures` prices leaving them.
"""
