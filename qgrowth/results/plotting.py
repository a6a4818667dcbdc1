"""The plot methods of results. Each loads `qgrowth.plots`, and so matplotlib, on first use."""


class ChartPlots:
    """Plots of any reference."""


class GrowthPlots:
    """Plots of a `gcrq` fit."""
