"""A published table as curves.

`reading` calls the stages in this order:

- `wide` brings any layout to one row for each age;
- `columns` and `headers` say what each column holds, and `cells` reads the numbers;
- `covariates` and `arranging` sort the rows into the `groups` that interpolate them;
- `plausibility` and `smoothness` warn of a table that is probably wrong.

The result is the distribution in `published`, whose formulas are in `families` and `tails`.
"""
