"""`Replicates`."""

from typing import Any

from matplotlib.figure import Figure

from macrozoo.analysis.forecasting.predictive import DataSets
from macrozoo.plots import checks


class Replicates(DataSets):
    """Data sets that a model simulates over the sample's dates, from its first values.

    Attributes:
        draws: (chain, draw, time, [unit,] variable).
        observed: the real data, (time, [unit,] variable).
        source: "posterior" or "prior".
    """

    def __init__(self, found: DataSets) -> None:
        super().__init__(found.draws, found.observed, found.source)

    def plot(self, *, variables: Any = None, units: Any = None) -> Figure:
        """The data within the replicates' bands, and each statistic's distribution. A panel shows its first unit."""
        return checks.data_sets(self, variables, units)
